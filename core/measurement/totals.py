"""Total impulse, propellant and firing time, with uncertainties at 95 %."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from typing import NamedTuple

from thrustd.core.measurement.estimator import Measurement
from thrustd.core.measurement.performance import LineFlow

# With no discharge current to say so, a thrust of this many half-widths is clearly a firing.
CLEAR_HALF_WIDTHS = 2.0


@dataclass
class Totals:
    """Uncertainties are summed, never root-summed: the same errors act in every interval."""

    impulse_Ns: float = 0.0
    U_impulse_Ns: float = 0.0
    propellant_kg: float = 0.0
    U_propellant_kg: float = 0.0
    firing_s: float = 0.0
    invalid_s: float = 0.0  # of `firing_s`, counted from readings that were marked invalid
    thrust_missing_s: float = 0.0  # not counted: no thrust was known
    flow_missing_s: float = 0.0
    unresolved_Ns: float = 0.0  # shown, but too small to be told from no thrust; it is part of `U_impulse_Ns`
    flow_glitches: int = 0  # wild samples that were left out
    starts: int = 0

    def plus(self, other: "Totals", sign: int = 1) -> "Totals":
        """The uncertainties are plain sums, so they subtract too."""
        return Totals(*(own + sign * its for own, its in zip(astuple(self), astuple(other), strict=True)))

    def since(self, earlier: "Totals") -> "Totals":
        gained = self.plus(earlier, -1)
        # The unresolved part has a sign, and what came earlier must not cancel any of it.
        counted_Ns = gained.U_impulse_Ns - abs(self.unresolved_Ns) + abs(earlier.unresolved_Ns)
        return replace(gained, U_impulse_Ns=abs(counted_Ns) + abs(gained.unresolved_Ns))

    def add_flow(self, step_s: float, lines: Sequence[LineFlow]) -> None:
        """A line that cannot be told from a shut one adds what it shows to the uncertainty alone."""
        missing = False
        for _, flow_kg_s, U_kg_s in lines:
            if math.isnan(flow_kg_s):
                missing = True
            elif flow_kg_s > U_kg_s:
                self.propellant_kg += flow_kg_s * step_s
                self.U_propellant_kg += U_kg_s * step_s
            else:
                self.U_propellant_kg += max(flow_kg_s, 0.0) * step_s
        self.flow_missing_s += step_s * missing

    def add_glitches(self, count: int, duration_s: float) -> None:
        self.flow_glitches += count
        self.flow_missing_s += duration_s

    def correct_impulse(self, error_Ns: float, U_Ns: float) -> None:
        self.impulse_Ns -= error_Ns
        self.U_impulse_Ns += U_Ns

    def add_gap(self, gap_s: float, has_flow: bool) -> None:
        """The daemon was down for a while, and the thruster was firing when it was last seen."""
        self.thrust_missing_s += max(gap_s, 0.0)
        self.flow_missing_s += max(gap_s, 0.0) * has_flow


class _Step(NamedTuple):
    impulse_Ns: float
    U_Ns: float
    known_off: bool


class ImpulseCounter:
    """Counts each firing from a little before it is noticed until the stand has come to rest, so no edge is lost."""

    def __init__(self, totals: Totals, step_s: float, lead_s: float, trail_s: float, lit: bool = False) -> None:
        """`lit` says that the thruster was firing when it was last seen, so that a restart counts no start."""
        self._totals, self._step_s, self._lit = totals, step_s, lit
        self._lead_steps, self._trail_steps = math.ceil(lead_s / step_s), math.ceil(trail_s / step_s)
        self._uncounted: deque[_Step] = deque()
        self._steps_to_count = 0
        self._faint: list[bool] = []  # whether each was valid, of the steps that may yet prove to be noise
        self._lasted = False

    def interrupt(self) -> None:
        """The stand's load is no thrust."""
        self._uncounted.clear()
        self._steps_to_count = 0
        self._forget_faint()

    def add(self, impulse_Ns: float, measurement: Measurement, valid: bool) -> bool:
        """`impulse_Ns` is NaN if no thrust is known. Returns whether the thruster was, or may have been, firing."""
        totals, firing = self._totals, measurement.firing
        if math.isnan(impulse_Ns):
            self._count_start(firing)
            self._forget_faint()
            totals.thrust_missing_s += self._step_s * (firing is not False)
            return firing is not False
        size_N, half_width_N = abs(measurement.budget.thrust_N), measurement.resting_N
        if clear := firing or (firing is None and size_N > CLEAR_HALF_WIDTHS * half_width_N):
            self._steps_to_count = self._trail_steps
            while self._uncounted:
                self._count(self._uncounted.popleft())
        fired = firing or (firing is None and size_N > half_width_N)
        # By the thrust alone, a firing is over only once the stand has come to rest.
        self._count_start(firing if firing is not None else clear or (None if fired or self._steps_to_count else False))
        self._count_time(fired, valid)
        step = _Step(impulse_Ns, half_width_N * self._step_s, firing is False)
        if fired or self._steps_to_count:
            self._steps_to_count = max(self._steps_to_count - 1, 0)
            self._count(step)
        else:
            self._uncounted.append(step)
            if len(self._uncounted) > self._lead_steps:
                self._pass_over(self._uncounted.popleft())
        return fired

    def _count_time(self, fired: bool, valid: bool) -> None:
        """Noise alone leaves the interval a twentieth of the time, but seldom for two windows on end."""
        if not fired:
            self._forget_faint()
            return
        self._faint.append(valid)
        self._lasted = self._lasted or self._steps_to_count > 0 or len(self._faint) > 2 * self._lead_steps
        while self._lasted and self._faint:
            self._totals.firing_s += self._step_s
            self._totals.invalid_s += self._step_s * (not self._faint.pop())

    def _forget_faint(self) -> None:
        self._faint, self._lasted = [], False

    def _count_start(self, lit: bool | None) -> None:
        if lit is not None:
            self._totals.starts += lit and not self._lit
            self._lit = lit

    def _count(self, step: _Step) -> None:
        self._totals.impulse_Ns += step.impulse_Ns
        self._totals.U_impulse_Ns += step.U_Ns

    def _pass_over(self, step: _Step) -> None:
        """What may have been thrust adds to the uncertainty alone. It keeps its sign, so that noise cancels."""
        if not step.known_off:
            before_Ns = self._totals.unresolved_Ns
            self._totals.unresolved_Ns += step.impulse_Ns
            self._totals.U_impulse_Ns += abs(self._totals.unresolved_Ns) - abs(before_Ns)
