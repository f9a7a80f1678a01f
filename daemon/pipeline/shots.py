"""Shots are burns and pulses. The pipeline names the stretches that may hold one, and records what was found there."""

import math
from collections import deque
from collections.abc import Callable
from typing import Literal, NamedTuple, NotRequired, TypedDict

from thrustd.core.measurement.burn_watch import MAX_BURN_S, BurnWatch, Rise
from thrustd.core.measurement.estimator import Measurement
from thrustd.core.quantities.display import quantity
from thrustd.daemon.pipeline.events import BurnEvent, CurveEvent, NoticeEvent, PulseEvent
from thrustd.daemon.pipeline.procedures.context import Context
from thrustd.daemon.pipeline.records import Json, iso_time

# In periods of the swing: how often pulses are looked for, and how much is read before and after one.
STRIDE, BEFORE, AFTER = 2.0, 10.0, 3.0
MIN_STRIDE_S = 2.0
# Searches overlap by this much, since two of them may time a pulse a little differently.
OVERLAP = 0.25
LEAST_APART = 0.7  # closer pulses blur into a steady thrust, and some are missed
MAX_LEAD_S = 60.0  # of zero before a burn
MAX_DOUBTS = 1000
# A shot has a tare of its own and is no average, so these say nothing against it.
_OF_READINGS_ONLY = frozenset(("unsettled", "no_baseline", "uncertainty"))

Kind = Literal["burn", "pulse"]


class Stretch(NamedTuple):
    """The samples from `first_s` to `last_s` are read, and shots are sought from `start_s` to `end_s`.

    They have all arrived by `asked_s`. Each of `doubts` is a reason against the readings, with its first and last time.
    `height_N` is what the readings showed of a burn.
    """

    kind: Kind
    first_s: float
    start_s: float
    end_s: float
    last_s: float
    asked_s: float
    doubts: list[tuple[str, float, float]]
    height_N: float = 0.0


class Findings(TypedDict):
    """The shots in order, some with a `curve`; or why they could not be measured. The load `stepped`, with no pulse."""

    shots: list[Json]
    failure: str | None
    stepped: NotRequired[bool]


class ShotTracker:
    """Whoever sets `search` hands each outcome to `record`, in order. No reading depends on one."""

    def __init__(self, context: Context) -> None:
        self._context, setup = context, context.setup
        self.search: Callable[[Stretch], None] | None = None
        self.buffered_until_s = 0.0  # the samples of the last stall had arrived by then
        self._burns = BurnWatch(setup.averaging.window_s)
        self._period_s = 1 / (setup.natural_Hz or 1.0)
        self._since_s = self._searched_s = math.inf
        self._last_pulse_s = self._stepped_s = -math.inf
        self._basis: object = None
        self._failing = False
        self._doubts: deque[tuple[str, float, float]] = deque(maxlen=MAX_DOUBTS)
        self._doubted_since_s: dict[str, float] = {}

    def observe(self, measurement: Measurement, reasons: list[str]) -> None:
        context = self._context
        if not context.setup.shots:
            return
        self._note_doubts(reasons)
        estimator, now_s = context.estimator, context.now_s
        # A zero says that the stand is unloaded, whatever it has shown.
        basis = context.calibration, context.setup.load_cell and estimator.baseline
        if basis != self._basis or context.persistent.weights.may_be_on or not estimator.calibrated:
            self._basis = basis
            self.close()
        elif context.setup.load_cell:
            range_N = estimator.curve.highest_N - estimator.curve.lowest_N
            working_N = context.setup.limits.thrust_N or (range_N if math.isfinite(range_N) else 0.0)
            if rise := self._burns.offer(now_s, measurement.budget.thrust_N, working_N):
                self._search_burn(rise, True)
                if rise.came_back:
                    context.zero.rests_after_burn(measurement)
            elif (missed_N := self._burns.take_missed_N(now_s)) and self.search:
                seen = f"The stand showed {quantity(missed_N, 'N', 2)} more as the run began than it does now"
                self._tell(f"{seen}. If that was a burn, it is not counted: try thrustd burn.")
        elif math.isinf(self._since_s):
            self._since_s = self._searched_s = now_s
        elif self._newest_s - AFTER * self._period_s > self._searched_s + max(STRIDE * self._period_s, MIN_STRIDE_S):
            self._search_pulses(self._newest_s - AFTER * self._period_s)

    def close(self, stopping: bool = False) -> None:
        """Search what is still open, with the samples that there are."""
        if rise := self._burns.close(unloaded=not stopping):
            self._search_burn(rise, stopping)
        if self._searched_s < self._newest_s:
            self._search_pulses(self._newest_s)
        self._since_s = self._searched_s = math.inf

    @property
    def _newest_s(self) -> float:
        """Up to which every cell's samples have come, unless one has fallen silent."""
        context = self._context
        newest_s = context.estimator.newest_s[: len(context.signal_names)].tolist()
        late_s = max(source.stale_after_s for source in context.setup.sources.values())
        return float(max(min(newest_s), context.now_s - late_s))

    def _note_doubts(self, reasons: list[str]) -> None:
        now_s, since_s = self._context.now_s, self._doubted_since_s
        for reason in since_s.keys() - set(reasons):
            self._doubts.append((reason, since_s.pop(reason), now_s))
        for reason in set(reasons) - _OF_READINGS_ONLY:
            since_s.setdefault(reason, now_s - self._context.setup.averaging.span_s)

    def _ask(self, kind: Kind, first_s: float, start_s: float, end_s: float, height_N: float) -> None:
        now_s = self._context.now_s
        standing = [(reason, since_s, now_s) for reason, since_s in self._doubted_since_s.items()]
        doubts = [doubt for doubt in (*self._doubts, *standing) if doubt[2] >= first_s]
        if self.search:
            asked_s = max(now_s, self.buffered_until_s)
            self.search(Stretch(kind, first_s, start_s, end_s, self._newest_s, asked_s, doubts, height_N))

    def _search_burn(self, rise: Rise, tell_if_it_stayed: bool) -> None:
        if rise.came_back:
            first_s = max(rise.rested_s, rise.start_s - min(2 * (self._newest_s - rise.start_s), MAX_LEAD_S))
            self._ask("burn", first_s, first_s, self._newest_s, rise.height_N)
        elif tell_if_it_stayed and self.search:
            lasted_s = min(self._context.now_s - rise.start_s, MAX_BURN_S)
            seen = f"The stand showed {quantity(rise.height_N, 'N', 2)} from {rise.start_s:.1f} s on"
            stayed = f"had not come back after {lasted_s:.0f} s, so that is not counted as a burn"
            self._tell(f"{seen}, and {stayed}. If it was one, try thrustd burn.")

    def _search_pulses(self, end_s: float) -> None:
        start_s, self._searched_s = self._searched_s - OVERLAP * self._period_s, end_s
        self._ask("pulse", max(start_s - BEFORE * self._period_s, self._since_s), start_s, end_s, 0.0)

    def _tell(self, text: str) -> None:
        self._context.emit(NoticeEvent(self._context.now_s, {"text": text}))

    def _tell_of_failure(self, stretch: Stretch, failure: str | None) -> None:
        """Pulses are sought every few seconds, so a row of failures is told as it begins and as it ends."""
        if failure and stretch.kind == "burn":
            span = f"between {stretch.start_s:.1f} s and {stretch.end_s:.1f} s"
            seen = f"The stand showed {quantity(stretch.height_N, 'N', 2)} {span}"
            self._tell(f"{seen}, but no burn was measured: {failure}. Try thrustd burn.")
        elif failure and not self._failing:
            self._tell(f"No pulse is measured from {stretch.start_s:.1f} s on: {failure}. Try thrustd pulses.")
        elif self._failing and not failure:
            self._tell(f"Pulses are measured again from {stretch.start_s:.1f} s on.")
        self._failing = bool(failure) and stretch.kind == "pulse"

    def record(self, stretch: Stretch, findings: Findings) -> None:
        self._tell_of_failure(stretch, findings["failure"])
        if findings.get("stepped"):
            if stretch.start_s > self._stepped_s + BEFORE * self._period_s:
                stepped = f"The load stepped within a few swings of {stretch.start_s:.0f} s"
                self._tell(f"{stepped}. If that is a fast train, its pulses are not counted: try thrustd pulses.")
            self._stepped_s = stretch.start_s
        for found in findings["shots"]:
            if stretch.kind == "burn":
                self._record(stretch, found, found["end_s"])
            elif found["start_s"] > self._last_pulse_s + OVERLAP * self._period_s:
                hurried = found["start_s"] < self._last_pulse_s + LEAST_APART * self._period_s
                found["reasons"] += ["too_fast"] * hurried
                self._last_pulse_s = found["start_s"]
                self._record(stretch, found, found["end_s"] + AFTER * self._period_s)

    def _record(self, stretch: Stretch, found: Json, until_s: float) -> None:
        context, persistent, start_s = self._context, self._context.persistent, found["start_s"]
        reasons = {reason for reason, first_s, last_s in stretch.doubts if first_s <= until_s and start_s <= last_s}
        reasons.update(found.get("reasons", ()))
        persistent.shots += 1
        named = {"kind": stretch.kind, "number": persistent.shots, "time": iso_time(context.origin_utc_s + start_s)}
        shot: Json = {**named, **found} | {"valid": not reasons, "reasons": sorted(reasons)}
        persistent.last_shot = shot
        if stretch.kind == "burn":
            context.emit(CurveEvent(found["end_s"], {"number": shot["number"]} | shot["curve"]))
        kind = BurnEvent if stretch.kind == "burn" else PulseEvent
        context.emit(kind(found["end_s"], without_curve(shot), persistent.saved("shots", "last_shot")))


def without_curve(shot: Json) -> Json:
    """As it is published. A curve would be a long wait for an alarm behind it."""
    return {key: value for key, value in shot.items() if key != "curve"}
