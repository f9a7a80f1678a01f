"""Tells from a load cell's readings when a burn has come and gone. The burn itself is measured from the samples."""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

from thrustd.core.measurement.scatter import SD_PER_MEDIAN_DEVIATION

REST_WINDOWS, MIN_REST_WINDOWS = 30, 5
# A burn begins this far above the rest: in standard deviations of a window's mean, and of the working thrust.
RISE_SDS, RISE_SHARE = 12.0, 0.01
# It is over once the thrust has stayed under the first share of its peak for as long again as it lasted.
OVER_SHARE, MIN_TRAIL_S, MAX_TRAIL_S = 0.05, 2.0, 20.0
# Under this share it takes the longest trail: the zero may have risen, or the motor may be sustaining.
LOW_SHARE = 0.35
MAX_BURN_S = 900.0
CLIMB = 1.1
# A run may have begun in a burn if, within this time, its level falls by so many times the least rise.
OPENING_S, OPENING_RISES = 120.0, 5.0


class Rise(NamedTuple):
    """The stand rested from `rested_s`, and left that rest after `start_s`."""

    rested_s: float
    start_s: float
    height_N: float
    came_back: bool = False


class BurnWatch:
    """It needs no zero. The rest follows the signal downwards at once, and upwards only slowly."""

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._rest: deque[float] = deque(maxlen=REST_WINDOWS)
        self._rested_s, self._due_s = -math.inf, -math.inf
        self._rise: Rise | None = None
        self._climb: list[tuple[float, float]] = []  # when the rise first reached each level
        self._rest_N, self._least_N = math.nan, math.inf
        # From the highest level before the noise was known. It is summed in steps, so that a zero does not change it.
        self._fallen_N, self._opening_ends_s = 0.0, -math.inf
        self._high_s = self._burning_s = self._steady_s = self._steady_N = self._last_s = self._last_N = 0.0

    def offer(self, t_s: float, force_N: float, working_N: float) -> Rise | None:
        """A window's mean, which may be NaN. Returns a rise as it ends. `working_N` is 0 if it is not known."""
        if self._rise is None and force_N - self._rest_N > self._least_N:
            self._rise = Rise(self._rested_s, t_s - 2 * self._window_s, 0.0)
            self._high_s = self._burning_s = self._steady_s = t_s
            self._climb = [(t_s, max(force_N - self._rest_N, 1e-30))]
        if self._rise:
            self._last_s = t_s
            self._last_N = self._last_N if math.isnan(force_N) else force_N  # a gap does not end a burn
            return self._follow(self._rise, t_s, self._last_N - self._rest_N)
        if t_s >= self._due_s and not math.isnan(force_N):
            self._learn_rest(t_s, force_N, working_N)
        return None

    def take_missed_N(self, t_s: float) -> float:
        """Once the stand rests, how far below its first levels that is, if those may have been a burn's. Else 0."""
        rests = not self._rise and self._rest and abs(self._rest[-1] - self._rest_N) <= self._least_N
        if rests and t_s < self._opening_ends_s and self._fallen_N > OPENING_RISES * self._least_N:
            self._opening_ends_s = -math.inf
            return self._fallen_N
        return 0.0

    def _learn_rest(self, t_s: float, force_N: float, working_N: float) -> None:
        self._fallen_N += self._rest[-1] - force_N if self._rest else 0.0
        if math.isinf(self._least_N):
            self._fallen_N = max(self._fallen_N, 0.0)
            self._opening_ends_s = t_s + OPENING_S + REST_WINDOWS * self._window_s  # the rest takes so long to follow
        if not self._rest:
            self._rested_s = t_s - self._window_s
        elif force_N < self._rest_N - self._least_N:
            self._rested_s = t_s
        self._due_s = t_s + self._window_s - 1e-9
        self._rest.append(force_N)
        self._rest_N = median(self._rest)
        if len(self._rest) >= MIN_REST_WINDOWS:
            sd_N = SD_PER_MEDIAN_DEVIATION * median(abs(level_N - self._rest_N) for level_N in self._rest)
            self._least_N = max(RISE_SDS * sd_N, RISE_SHARE * working_N)

    def _follow(self, rise: Rise, t_s: float, thrust_N: float) -> Rise | None:
        if thrust_N > CLIMB * self._climb[-1][1]:
            self._climb.append((t_s, thrust_N))
        self._rise = rise = rise._replace(height_N=max(rise.height_N, thrust_N))
        if thrust_N > max(OVER_SHARE * rise.height_N, self._least_N / 2):
            self._burning_s = t_s
        if thrust_N > LOW_SHARE * rise.height_N:
            self._high_s = t_s
        if abs(thrust_N - self._steady_N) > max(OVER_SHARE * rise.height_N, self._least_N) / 2:
            self._steady_s, self._steady_N = t_s, thrust_N
        trail_s = min(max(self._burning_s - rise.start_s, MIN_TRAIL_S), MAX_TRAIL_S)
        over = t_s - self._burning_s > trail_s or t_s - max(self._high_s, self._steady_s) > MAX_TRAIL_S
        endless = t_s - rise.start_s > MAX_BURN_S and t_s - self._lit_s(rise) > MAX_BURN_S
        return self.close(unloaded=over) if over or endless else None

    def close(self, unloaded: bool) -> Rise | None:
        """End any rise here. Unless the stand is known to be `unloaded`, a force that is left may be a sustainer's.

        The next reading is the new rest. The noise is remembered, so that a burn may follow at once.
        """
        whole, self._rise = self._rise, None
        rise = whole and self._without_mounting(whole)
        self._rest.clear()
        self._rest_N, self._due_s = math.nan, -math.inf
        if whole:
            self._opening_ends_s = -math.inf
        ended = unloaded or rise is not whole or self._burning_s < self._last_s
        return rise and rise._replace(came_back=ended and self._high_s < self._last_s)

    def _lit_s(self, rise: Rise) -> float:
        return next(t_s for t_s, level_N in self._climb if level_N * CLIMB > LOW_SHARE * rise.height_N)

    def _without_mounting(self, rise: Rise) -> Rise:
        """A load that came well before the burn, and is still there after it, is the motor's weight."""
        left_N = self._last_N - self._rest_N
        lit_s = self._lit_s(rise)
        loaded_s = next((t_s for t_s, level_N in self._climb if level_N * CLIMB > left_N), math.inf)
        if left_N > self._least_N and lit_s - loaded_s > MIN_TRAIL_S:
            return Rise((loaded_s + lit_s) / 2, lit_s, rise.height_N - left_N)
        return rise
