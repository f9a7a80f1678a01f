"""A run of consecutive whole windows: the raw material of a zero, an operating point or a calibration step."""

import math
import statistics
from collections import deque

from thrustd.core.measurement.estimator import Measurement
from thrustd.core.measurement.windows import Averaging
from thrustd.core.uncertainty.budget import StandState
from thrustd.core.uncertainty.statistics import mean_uncertainty

MIN_WINDOWS = 4
MAX_WINDOWS = 3600
# White noise makes four window means range over about one batch sd; a step or a ramp, over far more.
STEADY_BATCH_SDS = 6.0
RAMP_CORRELATION = 0.99


class AveragingInterval:
    def __init__(self, averaging: Averaging, duration_s: float, first_due_s: float, spacing_s: float = 0.0) -> None:
        self._window_s = averaging.window_s
        self._due_s, self._spacing_s = first_due_s, max(spacing_s, self._window_s)
        self.count = max(MIN_WINDOWS, int(min(duration_s / self._window_s + 1e-9, MAX_WINDOWS)))
        self.windows: deque[Measurement] = deque(maxlen=self.count)
        self._ends_s: deque[float] = deque(maxlen=self.count)

    @property
    def duration_s(self) -> float:
        return self.count * self._window_s

    @property
    def full(self) -> bool:
        return len(self.windows) == self.count

    def offer(self, t_s: float, measurement: Measurement) -> bool:
        """Keep the window if it does not overlap the last one; once full, the oldest drops out."""
        if t_s < self._due_s - 1e-9:
            return False
        self._due_s = t_s + self._spacing_s
        self.windows.append(measurement)
        self._ends_s.append(t_s)
        return True

    def clear(self) -> None:
        self.windows.clear()
        self._ends_s.clear()

    @property
    def responses(self) -> list[float]:
        return [window.state.response for window in self.windows]

    @property
    def batch_sd(self) -> float:
        return statistics.median(window.signal.batch_sd for window in self.windows)

    def steady(self, tolerance: float) -> bool:
        """Whether the window means stay within `tolerance`, or within what their own noise explains."""
        return self.full and self._within(tolerance, self.batch_sd)

    def still_settling(self, tolerance: float) -> bool:
        """A transient spreads the older windows' batches, and so would pass for noise. The newer half shows that."""
        newer = list(self.windows)[self.count // 2 :]
        return not self._within(tolerance, statistics.median(window.signal.batch_sd for window in newer))

    def _within(self, tolerance: float, batch_sd: float) -> bool:
        explained = STEADY_BATCH_SDS * batch_sd * math.sqrt(self.count / MIN_WINDOWS)
        return max(self.responses) - min(self.responses) <= max(tolerance, explained)

    def ramps(self, tolerance: float) -> bool:
        """A ramp spreads the batches too, and so would pass for noise. A tolerance of 0 is not known."""
        responses = self.responses
        if not 0 < tolerance < max(responses) - min(responses):
            return False
        return abs(statistics.correlation(range(len(responses)), responses)) > RAMP_CORRELATION

    @property
    def bounds_s(self) -> tuple[float, float]:
        return self._ends_s[0] - self._window_s, self._ends_s[-1]

    @property
    def means(self) -> list[float]:
        return [statistics.fmean(column) for column in zip(*(window.means for window in self.windows), strict=True)]

    @property
    def noises(self) -> list[float]:
        return [mean_uncertainty(column) for column in zip(*(window.means for window in self.windows), strict=True)]

    def mean_state(self, zero_noise: float) -> StandState:
        state = StandState(*(statistics.fmean(column) for column in zip(*(w.state for w in self.windows), strict=True)))
        return state._replace(noise=math.hypot(mean_uncertainty(self.responses), zero_noise))
