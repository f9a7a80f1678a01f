"""The running daemon: instruments into the pipeline, and its output to the log and the bus."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Callable, Coroutine, Sequence
from typing import Any

from thrustd.core.alarms.latch import LatchState
from thrustd.core.samples import Block
from thrustd.daemon.config.loading import Config
from thrustd.daemon.config.notify import Address
from thrustd.daemon.formats import to_stored
from thrustd.daemon.mqtt.claim import NameClaim
from thrustd.daemon.mqtt.link import BrokerLink
from thrustd.daemon.notices.notifier import Notifier
from thrustd.daemon.pipeline.commands import Command, FaultReport, Report, StallReport, StoppingReport, WeightsOffReport
from thrustd.daemon.pipeline.events import (
    AlarmEvent,
    AnyEvent,
    CheckpointEvent,
    ClockEvent,
    CountsEvent,
    GapEvent,
    ReplyData,
    ReplyEvent,
    RetentionEvent,
    StartEvent,
    StopEvent,
    refusal_reply,
)
from thrustd.daemon.pipeline.pipeline import Pipeline
from thrustd.daemon.pipeline.procedures.calibrate import Calibrating
from thrustd.daemon.pipeline.records import (
    COUNTS,
    SCHEMA,
    ChannelReading,
    Reading,
    alarm_payload,
    channels_payload,
    iso_time,
    reading_payload,
)
from thrustd.daemon.pipeline.shots import without_curve
from thrustd.daemon.pipeline.weights import WEIGHTS_ALARM
from thrustd.daemon.runtime.command_gate import CommandGate
from thrustd.daemon.runtime.event_publisher import EventPublisher, log_alarm
from thrustd.daemon.runtime.message_bus import MessageBus
from thrustd.daemon.runtime.shot_searcher import ShotSearcher
from thrustd.daemon.runtime.stall_watch import StallWatch
from thrustd.daemon.runtime.status import status_payload
from thrustd.daemon.runtime.supervisor import Supervisor
from thrustd.daemon.runtime.weight_actuator import WeightActuator
from thrustd.daemon.store import retention
from thrustd.daemon.store.folder import DataFolder, PreviousRun
from thrustd.daemon.store.live_run import LiveRun
from thrustd.daemon.store.recorder import CLOSE_TIMEOUT_S, COPY_AFTER_S, FLUSH_INTERVAL_S, Recorder
from thrustd.daemon.store.run_writer import run_meta
from thrustd.drivers.clock import Clock
from thrustd.drivers.driver import Trace
from thrustd.drivers.links.broker import BrokerAccess

HEARTBEAT_S = 1.0
COUNTS_EVERY_S = 600.0
CLOCK_STEP_S = 0.5
# The loop's timers count whole milliseconds, and one that fired early would have to be set again.
TIMER_SLACK_S = 0.0015
WEIGHTS_OFF_TIMEOUT_S = 1.0

Job = Callable[[], Coroutine[Any, Any, None]]

log = logging.getLogger(__name__)


class Service:
    def __init__(
        self,
        config: Config,
        folder: DataFolder,
        access: BrokerAccess,
        embedded: bool,
        trace_of: Callable[[str], Trace] | None = None,
        claim: NameClaim | None = None,
        addresses: Sequence[Address] = (),
    ) -> None:
        self.config, self.folder, self.stand = config, folder, config.document.name
        previous = folder.previous_run()
        self.clock, self.bus = Clock(), MessageBus()
        origin_utc_s, persistent = self.clock.origin_utc_s, folder.persistent
        # Listed from the start, so that they can be shelved before planned work.
        for name in ("broker", *(["notify"] if addresses else [])):
            persistent.latches.setdefault(name, LatchState(occurrence=persistent.first_occurrence))
        meta = run_meta(config, persistent, origin_utc_s)
        self.pipeline = Pipeline(
            config.setup, persistent, origin_utc_s, self._on_reading, self._record, on_channels=self._on_channels
        )
        self.run_path = folder.new_run_path(origin_utc_s)
        writer = LiveRun(folder, self.run_path, config.setup, meta, config.document.storage.raw_file_s)
        self.publisher = EventPublisher(self.bus, origin_utc_s)
        self.recorder = Recorder(writer, folder.state, self._announce)
        self.gate = CommandGate(self.bus, self._command, self._refuse)
        self.link = BrokerLink(access, self.stand, self.bus, self.gate.submit, embedded, claim)
        self.notifier: Notifier | None = None
        if addresses:
            reminder_s = config.document.notify.reminder_s
            self.notifier = Notifier(self.stand, addresses, reminder_s, self.bus, folder.path, self._utc_s)
        self.supervisors = {
            name: Supervisor(instrument, self.clock, self._on_block, self._record, trace_of(name) if trace_of else None)
            for name, instrument in config.instruments.items()
        }
        plan = config.setup.weights
        self._actuator = (
            WeightActuator(plan, self.supervisors[plan.switch_instrument], self._command)
            if plan.switch_instrument
            else None
        )
        self._shots = ShotSearcher(self.pipeline.shots, self.recorder, self.run_path) if config.setup.shots else None
        self._faults: dict[str, tuple[bool, tuple[str, ...]]] = {}
        self._stalls = StallWatch()
        self.free_bytes: int | None = None
        self._clock_offset_s, self._counts_due_s = 0.0, COUNTS_EVERY_S
        self._stopping = self._told_name_taken = False
        self._open_the_record(previous)

    def _open_the_record(self, previous: PreviousRun | None) -> None:
        persistent, now_s = self.folder.persistent, self.clock.now_s()
        self._record(StartEvent(0.0, {"notes": self.config.notes, "damage": self.folder.damage}, persistent.saved()))
        if previous:
            self._record_gap(now_s, previous)
        for event in self.pipeline.opening_events(now_s):
            self._record(event)
        for name, latch in self.pipeline.alarms.latches.items():
            self.bus.publish(f"alarm/{name}", dict(alarm_payload(name, latch.state)), retained=True)
        self.bus.publish("procedure", {"schema": SCHEMA, "state": "idle"}, retained=True)
        if persistent.last_shot:
            self.bus.publish("shot", {"schema": SCHEMA, **without_curve(persistent.last_shot)}, retained=True)
        if persistent.weights.may_be_on:
            log.warning("a calibration was cut short; see the alarm %s", WEIGHTS_ALARM)
            self._command(WeightsOffReport(error="the daemon was killed during a calibration"))

    def _record_gap(self, now_s: float, previous: PreviousRun) -> None:
        run, clean, last_utc_s = previous
        gap_s = self.clock.origin_utc_s - last_utc_s
        since = iso_time(last_utc_s)
        self._record(
            GapEvent(now_s, {"run": run, "clean": clean, "last_utc_s": last_utc_s, "from": since, "duration_s": gap_s})
        )
        self.pipeline.count_gap(gap_s)
        if not clean:
            log.warning("run %s did not end cleanly; nothing was recorded for %.1f s", run, gap_s)

    def _utc_s(self) -> float:
        return self.clock.origin_utc_s + self.clock.now_s()

    def _record(self, event: AnyEvent) -> None:
        self.recorder.add_event(event)

    def _refuse(self, reply: ReplyData) -> None:
        self._record(ReplyEvent(self.clock.now_s(), reply))

    def _announce(self, event: AnyEvent, stored: bool) -> None:
        self.publisher.announce(event, stored)
        if isinstance(event, AlarmEvent):  # once it has gone out
            asyncio.get_running_loop().call_later(COPY_AFTER_S, log_alarm, event.data)
        if self._actuator:
            self._actuator.consider(event, stored)

    def _pipeline_time_s(self) -> float:
        """The present. If the daemon stood still until now, the pipeline hears of that first."""
        now_s = self.clock.now_s()
        if (since_s := self._stalls.stalled_since_s(now_s)) is not None:
            self.recorder.entries.append((since_s, None, report := StallReport(until_s=now_s)))
            self.pipeline.command(since_s, report)
        return now_s

    def _on_block(self, instrument: str, block: Block) -> None:
        now_s = self._pipeline_time_s()
        self.recorder.entries.append((now_s, instrument, block))
        self.pipeline.feed(now_s, instrument, block)

    def _command(self, command: Command | Report) -> None:
        if self._stopping and not isinstance(command, Report):
            self._refuse(refusal_reply(command.id, "the daemon is stopping"))
            return
        now_s = self._pipeline_time_s()
        self.recorder.entries.append((now_s, None, command))
        self.pipeline.command(now_s, command)

    def _on_reading(self, reading: Reading) -> None:
        self.recorder.readings.append(reading)
        self.bus.publish(
            "reading", reading_payload(reading, self.pipeline.estimator.term_names, self.clock.origin_utc_s)
        )

    def _on_channels(self, reading: ChannelReading) -> None:
        self.recorder.channels.append(reading)
        self.bus.publish("channels", channels_payload(reading, self.config.setup.bindings, self.clock.origin_utc_s))

    def _report_fault(self, alarm: str, cause: str | None, parts: tuple[str, ...] = ()) -> None:
        if self._faults.get(alarm, (False, ())) != (bool(cause), parts):
            self._faults[alarm] = bool(cause), parts
            self._command(FaultReport(alarm=alarm, active=bool(cause), cause=cause or "", parts=parts))

    async def _keep_time(self) -> None:
        """One timer for readings, flushes and heartbeats, so that an idle daemon wakes as little as it can."""
        flush_s, heartbeat_s = FLUSH_INTERVAL_S, 0.0
        while True:
            now_s = self._pipeline_time_s()
            self.pipeline.advance(now_s)
            if now_s >= flush_s:
                flush_s = (now_s // FLUSH_INTERVAL_S + 1) * FLUSH_INTERVAL_S
                self.recorder.flush(now_s)
            if now_s >= heartbeat_s:
                heartbeat_s = (now_s // HEARTBEAT_S + 1) * HEARTBEAT_S
                self._heartbeat(now_s)
            self._stalls.due_s = min(self.pipeline.next_tick_s, flush_s)
            await asyncio.sleep(self._stalls.due_s + TIMER_SLACK_S - self.clock.now_s())

    def _heartbeat(self, now_s: float) -> None:
        if not self._stalls.excuses():
            self._report_fault("log_write", self.recorder.fault or self.folder.take_removal())
        if self.link.name_taken and not self._told_name_taken:
            self._told_name_taken = True
            self._report_fault("broker", None)  # an alarm takes a new cause only as its condition returns
        self._report_fault("broker", self.link.fault)
        if self.notifier:
            self._report_fault("notify", self.notifier.fault, self.notifier.failing)
        offset_s = time.time() - self.clock.origin_utc_s - self.clock.now_s()
        if abs(offset_s - self._clock_offset_s) > CLOCK_STEP_S:
            self._clock_offset_s = offset_s
            log.warning("the wall clock is now %+.1f s from this run's clock, which does not follow it", offset_s)
            self._record(ClockEvent(now_s, {"wall_clock_ahead_s": offset_s}))
        self._checkpoint(now_s)
        self.bus.publish("status", status := status_payload(self, now_s), retained=True)
        if now_s >= self._counts_due_s:  # so that a run which is killed, or still going, can say what it lost
            self._counts_due_s = now_s + COUNTS_EVERY_S
            counts = {name: {key: own[key] for key in COUNTS} for name, own in status["instruments"].items()}
            self._record(CountsEvent(now_s, counts))

    def _checkpoint(self, now_s: float) -> None:
        persistent = self.folder.persistent
        latched = {name: alarm_payload(name, state) for name, state in persistent.latches.items() if state.latched}
        # A latched alarm's peak moves between transitions.
        saves = persistent.saved("totals", "firing", "latches") if latched else persistent.saved("totals", "firing")
        if self.pipeline.zero.changed:
            self.pipeline.zero.changed = False
            saves |= persistent.saved("zero_evidence")
        self._record(CheckpointEvent(now_s, latched, saves))

    async def _watch_free_space(self) -> None:
        storage, expired_s = self.config.document.storage, -math.inf
        while True:
            now_s = self.clock.now_s()
            try:
                self.free_bytes = await asyncio.to_thread(retention.free_bytes, self.folder.path)
                if storage.raw_retention_s and now_s - expired_s > min(
                    retention.RETENTION_INTERVAL_S, storage.raw_file_s
                ):
                    expired_s, ages = now_s, (storage.raw_retention_s, now_s, self.clock.origin_utc_s)
                    if files := await asyncio.to_thread(
                        retention.expire_raw_files, self.folder.path, self.run_path, *ages
                    ):
                        self._record(RetentionEvent(self.clock.now_s(), {"deleted": files}))
            except OSError as error:
                self._report_fault("disk_space", f"The data folder could not be examined ({error.strerror})")
            else:
                low = self.free_bytes < storage.min_free_bytes
                self._report_fault(
                    "disk_space",
                    f"Less than {storage.min_free_bytes / 1e6:.0f} MB was free for the log" if low else None,
                )
            await asyncio.sleep(retention.CHECK_INTERVAL_S)

    async def run(self, stop: asyncio.Event, jobs: Sequence[Job] = ()) -> bool:
        """Run until `stop` is set. False if not everything could be written."""
        acquiring = [supervisor.run for supervisor in self.supervisors.values()]
        acquiring += [
            self._keep_time,
            self._watch_free_space,
            *(part.run for part in (self._actuator, self._shots) if part),
        ]
        measuring = [asyncio.create_task(job()) for job in acquiring]
        outlets: list[BrokerLink | Notifier] = [self.link, *([self.notifier] if self.notifier else [])]
        serving: list[asyncio.Task[Any]] = [asyncio.create_task(outlet.run()) for outlet in outlets]
        serving += [asyncio.create_task(job()) for job in jobs]
        serving.append(stopped := asyncio.create_task(stop.wait()))
        try:
            done, _ = await asyncio.wait([*measuring, *serving], return_when=asyncio.FIRST_COMPLETED)
            await self._release_weights()
            if self._shots:
                await self._shots.finish()
        finally:
            for supervisor in self.supervisors.values():
                supervisor.stop()
            for task in measuring:
                task.cancel()
            whole = await self._close_the_record(clean=stopped.done())
            offline = {"schema": SCHEMA, "stand": self.stand, "online": False, "reason": "stopped"}
            self.bus.publish("status", offline, retained=True)
            await asyncio.gather(*(outlet.drain() for outlet in outlets))
            for task in serving:
                task.cancel()
            await asyncio.wait([*measuring, *serving], timeout=1.0)
        for task in done:
            task.result()  # a task that failed takes the daemon down, for the service manager to restart
        return whole

    async def _release_weights(self) -> None:
        self._stopping = True
        procedure = self.pipeline.dispatcher.procedure
        automatic = isinstance(procedure, Calibrating) and procedure.automatic
        self._command(StoppingReport())
        if self._actuator and (automatic or not self._actuator.idle.is_set()):
            self._actuator.idle.clear()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._actuator.idle.wait(), WEIGHTS_OFF_TIMEOUT_S)

    async def _close_the_record(self, clean: bool) -> bool:
        now_s = self.pipeline.now_s
        self._checkpoint(now_s)
        health = {name: supervisor.health() for name, supervisor in self.supervisors.items()}
        totals = to_stored(self.folder.persistent.totals)
        self._record(StopEvent(self.clock.now_s(), {"instruments": health, "totals": totals}))
        try:
            return await asyncio.wait_for(self.recorder.close(now_s, clean), CLOSE_TIMEOUT_S)
        except TimeoutError:
            log.error("the disk did not answer, so the last events and the end of the run may be missing")
            return False
