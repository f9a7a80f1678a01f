"""A record's events, gathered in one pass and in bounded memory."""

import math
import re
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

from thrustd.core.calibration.records import Calibration
from thrustd.daemon.formats import from_payload, to_stored
from thrustd.daemon.pipeline.events import (
    EVENT_TYPES,
    AlarmEvent,
    AnyEvent,
    BurnEvent,
    CalibrationEvent,
    CalibrationStepsEvent,
    ClockEvent,
    CommandEvent,
    CountsEvent,
    CurveEvent,
    GainClosedEvent,
    GapEvent,
    InstrumentEvent,
    LossEvent,
    NamedTestEvent,
    NoteEvent,
    NoticeEvent,
    PointEvent,
    ProcedureEvent,
    PulseEvent,
    ReplyEvent,
    RetentionEvent,
    StallEvent,
    StartEvent,
    ZeroClosedEvent,
    ZeroEvent,
    loss_cause,
)
from thrustd.daemon.pipeline.persistent_state import MAX_CALIBRATIONS
from thrustd.daemon.pipeline.records import LATE_CLOSING_ZERO, Json
from thrustd.daemon.results.points import POINT_EVENTS, best_points
from thrustd.daemon.results.report.words import counted, elapsed
from thrustd.daemon.store.record import Record, Segment

MAX_ROWS = 200

Item = TypeVar("Item")

_UNREPORTED = (
    CommandEvent,
    ReplyEvent,
    CountsEvent,
    *POINT_EVENTS,
    ZeroClosedEvent,
    GainClosedEvent,
    CalibrationStepsEvent,
    *(BurnEvent, PulseEvent, CurveEvent),
)


class Newest(Generic[Item]):
    """Counts all that it is given, and keeps the newest."""

    def __init__(self, limit: int = 0) -> None:
        self.items: deque[Item] = deque(maxlen=limit or MAX_ROWS)
        self.count = 0

    def add(self, item: Item) -> None:
        self.items.append(item)
        self.count += 1

    def __iter__(self) -> Iterator[Item]:
        return iter(self.items)

    def __bool__(self) -> bool:
        return bool(self.count)

    def cut(self, table: str = "events") -> str | None:
        if self.count == len(self.items):
            return None
        return f"these are the last {len(self.items)} of {self.count:,}. thrustd export --table {table} has them all."


@dataclass
class Occurrence:
    """One alarm from trip to reset. `tripped_s` is None if it was latched before the record began."""

    state: Json
    tripped_s: float | None
    passed_s: float | None = None
    acknowledged_s: float | None = None
    reset_s: float | None = None


@dataclass(frozen=True)
class InForce:
    """`since_s` is None for a calibration that the record began with."""

    calibration: Calibration
    since_s: float | None


class EventHistory:
    def __init__(self, record: Record) -> None:
        first = record.segments[0]
        with first.run as run:
            persistent = run.first_state()
        persistent.adapt_to(run.setup)
        self.first_baseline: Json | None = to_stored(persistent.baseline)
        self.earlier_calibrations = persistent.history_for(run.setup)
        self.latched: dict[str, Occurrence] = {}
        self.identities: dict[str, Json] = {}
        self.config_notes: dict[str, None] = {}
        self.damage: list[str] = []
        self._offset_s, self._unrestored, self._away = 0.0, set[str](), set[str]()
        self._begin()
        if first.start_s > 0:  # what came before a test tells only how the stand stood at its start
            self._read(first._replace(start_s=-math.inf, end_s=math.nextafter(first.start_s, 0.0)))
            self._carry_over()
        for segment in record.segments:
            self._read(segment)
        self.all_points = best_points(record)
        for point in self.all_points:
            self._take_point(point)

    def _begin(self) -> None:
        self.calibrations = Newest[InForce](MAX_CALIBRATIONS)
        if self.earlier_calibrations:
            self.calibrations.add(InForce(self.earlier_calibrations[-1], None))
        self.points, self.zeros, self.notes, self.log = (Newest[AnyEvent]() for _ in range(4))
        self.valid_points = self.zero_closed_points = self.late_closed_points = self.gain_closed_points = 0
        self.void_points = 0
        self.largest_revision_N = 0.0
        self.highest_point: AnyEvent | None = None  # of the valid ones
        self.point_spans_s: set[float] = set()  # the shortest and the longest
        self.alarms = Newest[Occurrence]()
        self.trips = 0
        self.swapped: set[str] = set()
        # By instrument and wording, with the newest figures. Those from before a test stand until they are told gone.
        self.instrument_warnings: dict[tuple[str, str], list[str]] = {}
        for name, identity in self.identities.items():
            self._take_warnings(name, identity.get("warnings", []))
        self.outages, self.lost = Counter[str](), Counter[str]()
        self.clock_steps, self.clock_ahead_s = 0, 0.0
        self.stalls, self.stalled_s = 0, 0.0
        self.gap: Json = {}  # the one before the record

    def _carry_over(self) -> None:
        self.earlier_calibrations += [each.calibration for each in self.calibrations if each.since_s is not None]
        self.first_baseline = self.zeros.items[-1].data if self.zeros else self.first_baseline
        self._begin()
        self.damage.clear()
        self.latched = {name: Occurrence(occurrence.state, None) for name, occurrence in self.latched.items()}
        for occurrence in self.latched.values():
            self.alarms.add(occurrence)

    def _read(self, segment: Segment) -> None:
        restarted = math.isinf(segment.start_s)
        self._offset_s, self._unrestored = segment.offset_s, set(self.latched if restarted else ())
        self._away = set() if restarted else self._away
        with segment.run as run:
            for event in run.events(
                [kind for kind in EVENT_TYPES.values() if kind not in _UNREPORTED], *segment.span_s
            ):
                self._take(type(event)(event.t_s + segment.offset_s, event.data))
        for name in self._unrestored:  # it went with an edit of the configuration, or with the saved state
            self.latched.pop(name).reset_s = segment.offset_s

    def _tell(self, event: AnyEvent, text: str) -> None:
        self.log.add(NoticeEvent(event.t_s, {"text": text}))

    def _take(self, event: AnyEvent) -> None:
        match event:
            case StartEvent(data=start):
                self.config_notes |= dict.fromkeys(start["notes"])
                self.damage += [start["damage"]] if start["damage"] else []
            case GapEvent() if self._offset_s <= 0:
                self.gap = dict(event.data)
            case NamedTestEvent(data=test):
                self._tell(event, f"The test {test['name']} {test['state']}.")
            case NoticeEvent():
                self.log.add(event)
            case NoteEvent():
                self.notes.add(event)
            case ZeroEvent():
                self.zeros.add(event)
            case LossEvent(data=loss):
                lost = {what: int(loss[what]) for what in ("samples", "readings", "events")}
                self.lost.update(lost)
                span = (
                    f"between {elapsed(loss['from_s'] + self._offset_s)} and {elapsed(loss['to_s'] + self._offset_s)}"
                )
                self._tell(event, f"{loss_cause(loss).capitalize()} {losses(lost)} {span}.")
            case ClockEvent():
                self.clock_steps, self.clock_ahead_s = self.clock_steps + 1, event.data["wall_clock_ahead_s"]
                self._tell(event, f"The computer's clock moved to {self.clock_ahead_s:+.1f} s from the run's.")
            case StallEvent(data=stall):
                self.stalls, self.stalled_s = self.stalls + 1, self.stalled_s + stall["duration_s"]
                self._tell(event, f"The daemon stood still for {stall['duration_s']:.1f} s.")
            case RetentionEvent():
                self._tell(event, f"The retention rule deleted {counted(len(event.data['deleted']), 'raw file')}.")
            case ProcedureEvent(data=procedure) if procedure["state"] == "failed":
                what = "calibration" if procedure["kind"] == "calibrate" else procedure["kind"]
                ending = "was broken off" if procedure.get("pass_number", 1) > 1 else "ended without a result"
                self._tell(event, f"A {what} {ending}: {procedure['error']}.")
            case CalibrationEvent():
                self._take_calibration(event)
            case AlarmEvent():
                self._take_alarm(event)
            case InstrumentEvent():
                self._take_instrument(event)

    def _take_point(self, event: PointEvent) -> None:
        point, highest = event.data, self.highest_point
        self.points.add(event)
        if point.get("void"):
            self.void_points += 1
            return
        spans_s = self.point_spans_s | {round(point["end_s"] - point["start_s"], 1)}
        self.point_spans_s = {min(spans_s), max(spans_s)}
        # Format 1 revised no point, and has none of these keys.
        self.zero_closed_points += bool(point.get("closing_zero_time"))
        self.late_closed_points += LATE_CLOSING_ZERO in point.get("warnings", ())
        self.gain_closed_points += bool(point.get("closing_calibration_time"))
        if point.get("revision") and point["thrust_N"] is not None:
            self.largest_revision_N = max(self.largest_revision_N, abs(point["thrust_N"] - point["live_thrust_N"]))
        if point["valid"]:
            self.valid_points += 1
            if highest is None or abs(point["thrust_N"]) > abs(highest.data["thrust_N"]):
                self.highest_point = event

    def _take_calibration(self, event: CalibrationEvent) -> None:
        calibration = from_payload(Calibration, event.data)
        restored, known = event.data.get("restored"), [each.calibration for each in self.calibrations][-1:]
        # A restart brings another one only after an edit of the configuration.
        if not restored or [(each.slope, each.time_utc_s) for each in known] != [
            (calibration.slope, calibration.time_utc_s)
        ]:
            self.calibrations.add(InForce(calibration, event.t_s))
        if calibration.origin == "measured" and not restored:  # its last, unloaded step is a zero
            self.zeros.add(CalibrationEvent(event.t_s, event.data["baseline"]))

    def _take_alarm(self, event: AlarmEvent) -> None:
        name, change = event.data["name"], event.data["change"]
        self._unrestored.discard(name)
        if change == "shelved":
            by = f" by {event.data['shelved_by']}" * bool(event.data["shelved_by"])
            self._tell(event, f"The alarm {name} was shelved{by} until {event.data['shelved_until']}.")
        if change in ("shelved", "unshelved"):
            return
        known = self.latched.get(name)
        anew = change == "tripped" or (known is not None and known.state["occurrence"] != event.data["occurrence"])
        if anew or not known:
            self.trips += anew
            self.latched[name] = Occurrence(dict(event.data), event.t_s if anew else None)
            self.alarms.add(self.latched[name])
        occurrence = self.latched[name]
        if change == "reset":  # its message no longer says what happened
            occurrence.state = {**event.data, "message": occurrence.state["message"]}
            occurrence.reset_s = event.t_s
            del self.latched[name]
            return
        occurrence.state = dict(event.data)
        if change == "acknowledged":
            occurrence.acknowledged_s = event.t_s
        elif change in ("passed", "returned"):
            occurrence.passed_s = event.t_s if change == "passed" else None

    def _take_warnings(self, name: str, warnings: list[str]) -> None:
        worded: dict[tuple[str, str], list[str]] = {}
        for text in warnings:
            worded.setdefault((name, re.sub(r"[\d.,]+", "", text)), []).append(text)
        self.instrument_warnings |= worded

    def _take_instrument(self, event: InstrumentEvent) -> None:
        name, known = event.data["name"], self.identities.get(event.data["name"])
        if event.data["state"] != "connected":
            self.outages[name] += 1
            self._away.add(name)
            self._tell(event, f"No data from {name}: {event.data['error']}")
            return
        self.identities[name] = dict(event.data)
        self._take_warnings(name, event.data.get("warnings", []))
        if swapped := known and (known["model"], known["serial"]) != (event.data["model"], event.data["serial"]):
            self.swapped.add(name)
        # A run's first connection is no news, and a change in its warnings is no new connection.
        was_lost = name in self._away
        self._away.discard(name)
        if swapped or was_lost:
            self._tell(event, f"{name} was connected: {event.data['model']} {event.data['serial']}".rstrip())


def losses(lost: dict[str, int]) -> str:
    return ", ".join(counted(count, what.removesuffix("s")) for what, count in lost.items() if count)
