"""Keeps one instrument connected, and keeps count of what it delivers."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from typing import Any, Literal, TypeVar

import numpy as np

from thrustd.core.samples import Block
from thrustd.daemon.config.instruments import Instrument
from thrustd.daemon.pipeline.events import InstrumentData, InstrumentEvent
from thrustd.daemon.pipeline.records import Json
from thrustd.daemon.runtime.block_check import BlockCheck, DroppedBlock
from thrustd.daemon.runtime.stall_watch import Blocked
from thrustd.drivers.backlog import Backlog
from thrustd.drivers.clock import Clock
from thrustd.drivers.driver import Driver, Identity, InstrumentError, Trace, warnings_of
from thrustd.drivers.pace import Pace
from thrustd.drivers.registry import driver_class

BACKOFF_S = (0.25, 4.0)
# A driver that held up the whole daemon is left alone for longer.
BLOCKED_BACKOFF_S = 60.0
OPEN_TIMEOUT_S = 60.0
CLOSE_TIMEOUT_S = 2.0
SWITCH_TIMEOUT_S = 5.0
LOOK_S = 1.0
# A driver whose reads never wait is made to give way this often, and fails after so many times in a row.
# Until then it may be emptying a queue that filled up during a stall.
TURN_S, MAX_TURNS_TAKEN = 0.1, 30
MAX_PATIENCE_S = 600.0
# Back-off starts afresh only after a link has held this long.
STABLE_S = 5.0
MAX_UNCOUNTED = 200
# The end of a warning is told no sooner than this after the last news, lest one that comes and goes fill the log.
RETELL_S = 600.0

T = TypeVar("T")

log = logging.getLogger(__name__)


def error_text(error: BaseException) -> str:
    expected = isinstance(error, InstrumentError | TimeoutError)
    return (str(error) or "no answer") if expected else f"the driver failed: {error!r}"


class _PipelineFault(Exception):
    """Not the instrument's: it must stop the daemon."""


class _Hung(InstrumentError):
    """The daemon gave up waiting."""


async def _bounded(call: Coroutine[Any, Any, T], limit_s: float, hung: str, progress: Callable[[], object] = int) -> T:
    """Await a driver for as long as `progress` changes within `limit_s`. It can end in no way but an Exception.

    Looks are counted, not seconds, so a stall of the computer is not held against it. It has a task of its own, which
    is left behind if it ignores its cancellation.
    """

    async def contained() -> T:
        try:
            return await call
        except SystemExit as error:
            raise InstrumentError(error_text(error)) from error

    task, look_s, idle_s, seen = asyncio.create_task(contained()), min(LOOK_S, limit_s / 2), 0.0, progress()
    try:
        while not (await asyncio.wait([task], timeout=look_s))[0]:
            before, seen = seen, progress()
            idle_s = idle_s + look_s if seen == before else 0.0
            if idle_s >= limit_s:
                raise _Hung(hung)
    finally:
        if task.cancel():
            task.add_done_callback(lambda ended: ended.cancelled() or ended.exception())
    if task.cancelled():
        raise InstrumentError("the driver cancelled its own work: tell its author")
    return task.result()


def _as_text(identity: Identity) -> Identity:
    """It is stored and published as JSON."""
    details = {str(key): str(value) for key, value in identity.details.items()}
    return Identity(str(identity.model), str(identity.serial), details, tuple(map(str, identity.warnings)))


class Supervisor:
    def __init__(
        self,
        instrument: Instrument,
        clock: Clock,
        on_block: Callable[[str, Block], None],
        on_event: Callable[[InstrumentEvent], None],
        trace: Trace | None = None,
    ) -> None:
        self.name, self._instrument, self._clock = instrument.name, instrument, clock
        self._on_block, self._on_event, self._trace = on_block, on_event, trace
        self._driver: Driver[Any] | None = None
        self._identity: Identity | None = None
        self._error = self._close_error = ""
        self._blocked = self._stopped = False
        self._own_warnings: list[str] = []
        # A driver's own timeouts come first, as their messages say more.
        timeout_s = getattr(instrument.options, "timeout_s", None)
        self._grace_s = 3 * timeout_s if isinstance(timeout_s, int | float) else 0.0
        self._least_patience_s = self._patience_s = 2 * instrument.stale_after_s + self._grace_s
        self._watches: tuple[Backlog | Pace, ...] = ()
        self._told: tuple[int, ...] = ()
        self._told_s = 0.0
        self._newest_s: float | None = None
        self._uncounted: list[Block] = []
        self._samples = self._invalid = self._lost = self.reconnects = 0
        self._counted = (clock.now_s(), 0)

    async def run(self) -> None:
        backoff_s = BACKOFF_S[0]
        while True:
            began_s = self._clock.now_s()
            self._blocked = False
            await self._connection()
            if self._clock.now_s() - began_s > STABLE_S:
                backoff_s = BACKOFF_S[0]
            await asyncio.sleep(BLOCKED_BACKOFF_S if self._blocked else backoff_s)
            backoff_s = min(2 * backoff_s, BACKOFF_S[1])

    def stop(self) -> None:
        """Take no more blocks. Cancelling `run` reaches the driver only some turns of the loop later."""
        self._stopped = True

    async def _connection(self) -> None:
        instrument, driver = self._instrument, None
        check = BlockCheck(len(instrument.options.channel_list()), self._clock.now_s())
        try:
            driver = driver_class(instrument.driver)(instrument.options, self._clock, self._trace)
            self._opened(driver, _as_text(await _bounded(driver.open(), OPEN_TIMEOUT_S, "no answer")))
            await self._read_patiently(driver, check)
        except _PipelineFault as fault:
            raise fault.__cause__ or fault from None
        except (Exception, SystemExit) as error:
            self._failed(error)
        finally:
            self._driver = None
            if driver is not None:
                await self._close(driver)

    async def _read_patiently(self, driver: Driver[Any], check: BlockCheck) -> None:
        """One that is silent from the start may just be slow. It gets longer next time, or it would never be heard."""
        began_s, patience_s, least_s = self._clock.now_s(), self._patience_s, self._least_patience_s
        silent = (
            f"no new samples came for {patience_s:g} s: check the instrument, or raise stale_after if it is so slow"
        )
        try:
            await _bounded(self._read(driver, check), patience_s, silent, check.progress)
        except _Hung:
            held = check.newest_s() - began_s > patience_s
            self._patience_s = least_s if held else max(least_s, min(2 * patience_s, MAX_PATIENCE_S))
            raise

    async def _close(self, driver: Driver[Any]) -> None:
        """The fault that ended the connection stays the one that is shown."""
        try:
            await _bounded(driver.close(), CLOSE_TIMEOUT_S, f"it took more than {CLOSE_TIMEOUT_S:g} s")
        except Exception as error:
            if (text := f"its last connection was not closed properly ({error_text(error)})") != self._close_error:
                log.warning("%s: %s", self.name, text)
            self._close_error = text
            self._blocked |= isinstance(error, Blocked)
        else:
            self._close_error = ""

    def _opened(self, driver: Driver[Any], identity: Identity) -> None:
        self._own_warnings = warnings_of(driver)
        self.reconnects += self._identity is not None
        instrument, channels = self._instrument, len(self._instrument.options.channel_list())
        self._watches = Backlog(instrument.interval_s, channels), Pace(instrument.rate_Hz, channels)
        known, self._driver, self._identity = self._identity, driver, identity
        # Details and warnings may hold a count, which differs each time; of one that fails, the first samples tell.
        if known is None or (identity.model, identity.serial) != (known.model, known.serial):
            self._tell_connected(identity)

    def _warnings(self) -> list[str]:
        standing = self._identity.warnings if self._identity else ()
        return [*standing, *self._behind(), *([self._close_error] if self._close_error else [])]

    def _behind(self) -> list[str]:
        if self._driver is None:
            return []
        return [watch.warning() for watch in self._watches if watch.lasting] + self._own_warnings

    def _kinds(self) -> tuple[int, ...]:
        """How many warnings each source has now. Their texts hold figures that keep changing."""
        return *(watch.lasting for watch in self._watches), len(self._own_warnings)

    def _warnings_are_news(self, now_s: float) -> bool:
        if (kinds := self._kinds()) == self._told:
            return False
        return now_s - self._told_s >= RETELL_S or any(new > old for new, old in zip(kinds, self._told, strict=True))

    def _tell_connected(self, identity: Identity) -> None:
        self._error, self._told, self._told_s = "", self._kinds(), self._clock.now_s()
        log.info("%s: connected to %s %s", self.name, identity.model, identity.serial)
        for warning in (warnings := self._warnings()):
            log.warning("%s: %s", self.name, warning)
        self._tell(
            {
                **self._about("connected"),
                "model": identity.model,
                "serial": identity.serial,
                "details": dict(identity.details),
                "warnings": warnings,
            }
        )

    async def _read(self, driver: Driver[Any], check: BlockCheck) -> None:
        turned, turn_s, turns_taken = asyncio.Event(), 0.0, 0
        turned.set()
        while True:
            block = await driver.read()
            if self._stopped or driver is not self._driver:  # one that was given up may ignore its cancellation
                return
            block = check.checked(block, now_s := self._clock.now_s())
            try:
                self._on_block(self.name, block)
            except Exception as error:
                raise _PipelineFault from error
            self._uncounted.append(block)
            if len(self._uncounted) >= MAX_UNCOUNTED:
                self._count()
            self._own_warnings = warnings_of(driver)
            for watch in self._watches:
                watch.note(block, now_s)
            # Only samples show that it is back: one that answers and then falls silent would fill the log.
            back = self._error and len(block.value)
            if self._identity and (back or (not self._error and self._warnings_are_news(now_s))):
                self._tell_connected(self._identity)
            if now_s >= turn_s:
                turn_s, turns_taken = now_s + TURN_S, 0 if turned.is_set() else turns_taken + 1
                if turns_taken == MAX_TURNS_TAKEN:
                    raise InstrumentError("the driver's read keeps returning without awaiting: tell its author")
                if turns_taken:
                    await asyncio.sleep(0)
                turned.clear()
                asyncio.get_running_loop().call_soon(turned.set)

    def _count(self) -> None:
        """Many blocks at a time: on a live-sized one, each NumPy call costs more than the work it does."""
        blocks, self._uncounted = self._uncounted, []
        if blocks:
            valid = np.flatnonzero(~np.isnan(values := np.concatenate([block.value for block in blocks])))
            self._samples += len(values)
            self._invalid += len(values) - len(valid)
            self._lost += sum(block.lost for block in blocks)
            if len(valid):
                self._newest_s = np.concatenate([block.t_s for block in blocks])[valid[-1]]

    def _failed(self, error: BaseException) -> None:
        expected, text = isinstance(error, InstrumentError | TimeoutError), error_text(error)
        self._blocked |= isinstance(error, Blocked)
        self._lost += error.lost if isinstance(error, DroppedBlock) else 0
        if text != self._error:
            log.warning("%s: %s", self.name, text, exc_info=None if expected else error)
            self._tell({**self._about("lost"), "error": text})
        self._error = text

    def _about(self, state: Literal["connected", "lost"]) -> InstrumentData:
        instrument = self._instrument
        return {"name": self.name, "driver": instrument.driver, "address": instrument.options.address(), "state": state}

    def _tell(self, data: InstrumentData) -> None:
        self._on_event(InstrumentEvent(self._clock.now_s(), data))

    @property
    def connected(self) -> bool:
        return self._driver is not None

    async def set_output(self, output: str, on: bool) -> None:
        if self._driver is None:
            raise InstrumentError(f"{self.name} is not connected")
        hung = f"{self.name} did not switch {output} in time"
        await _bounded(self._driver.set_output(output, on), SWITCH_TIMEOUT_S + self._grace_s, hung)

    def health(self) -> Json:
        """The rate is over the time since the last call."""
        self._count()
        now_s = self._clock.now_s()
        (counted_s, counted), self._counted = self._counted, (now_s, self._samples)
        age_s = None if self._newest_s is None else max(0.0, float(now_s - self._newest_s))
        if self._driver is None:
            state = "lost" if self._error else "connecting"
        else:
            state = "ok" if age_s is not None and age_s <= self._instrument.stale_after_s / 2 else "silent"
        return {
            "state": state,
            "driver": self._instrument.driver,
            "model": self._identity.model if self._identity else None,
            "serial": self._identity.serial if self._identity else None,
            "rate_Hz": (self._samples - counted) / max(now_s - counted_s, 1e-3),
            "age_s": age_s,
            "samples": self._samples,
            "invalid_samples": self._invalid,
            "lost_samples": self._lost,
            "reconnects": self.reconnects,
            "error": self._error or None,
            "warnings": self._warnings(),
        }
