"""Uneven, gappy samples made ready for methods that need them valid or evenly spaced."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thrustd.core.errors import Refusal
from thrustd.core.measurement.scatter import SD_PER_MEDIAN_DEVIATION
from thrustd.core.samples import Floats

Span = tuple[float, float]


class Measured(NamedTuple):
    """A value and its uncertainty at 95 %."""

    value: float
    U: float

    @property
    def relative(self) -> float:
        return self.U / abs(self.value) if self.value else math.inf


class Grid(NamedTuple):
    """Evenly spaced values. Where `known` is false there was no sample near, and the value is a bridge."""

    t_s: Floats
    value: Floats
    known: NDArray[np.bool_]

    @property
    def step_s(self) -> float:
        return float(self.t_s[-1] - self.t_s[0]) / (len(self.t_s) - 1)


def valid_samples(t_s: ArrayLike, value: ArrayLike) -> tuple[Floats, Floats]:
    times, values = np.asarray(t_s, float), np.asarray(value, float)
    valid = np.isfinite(times) & np.isfinite(values)
    return (times, values) if valid.all() else (times[valid], values[valid])


def enough_samples(t_s: ArrayLike, value: ArrayLike, least: int) -> tuple[Floats, Floats]:
    times, values = valid_samples(t_s, value)
    if len(times) < least or times[-1] <= times[0]:
        raise Refusal(f"this takes at least {least} valid samples, and there are {len(times)}")
    return times, values


def within(t_s: Floats, span: Span) -> slice:
    return slice(int(np.searchsorted(t_s, span[0])), int(np.searchsorted(t_s, span[1], "right")))


def usual_interval_s(t_s: Floats) -> float:
    """The mean time between samples, gaps left out."""
    intervals = np.diff(t_s)
    return float(intervals[intervals <= 1.75 * np.quantile(intervals, 0.75)].mean() or intervals.mean())


def robust_sd(values: Floats) -> float:
    return SD_PER_MEDIAN_DEVIATION * float(np.median(np.abs(values - np.median(values))))


def resolution(value: Floats) -> float:
    """The least difference between readings: the converter's step, or else rounding error."""
    levels = np.unique(value[:: len(value) // 100_000 + 1])
    least = float(np.diff(levels).min()) if len(levels) > 1 else 0.0
    # A few levels with no flicker between them are those of a noiseless trace, not of a converter.
    counted = least < np.ptp(value) / 20 or flickers(value) > 2
    return max(least if counted else 0.0, 1e-12 * float(np.abs(value).max()), 1e-150)


def flickers(value: Floats) -> int:
    """How often a reading leaves its value for just one sample."""
    return int(np.count_nonzero((value[2:] == value[:-2]) & (value[1:-1] != value[2:])))


def last_digit(value: Floats) -> float:
    """The place of the last decimal that any reading uses, from 1 for whole numbers down to 1e-9; or else zero."""
    some = value[:: len(value) // 100_000 + 1]
    for place in 10.0 ** -np.arange(10):
        if np.allclose(some, np.round(some / place) * place, rtol=1e-13, atol=0):
            return float(place)
    return 0.0


def even_grid(t_s: Floats, value: Floats, max_points: int, step_s: float = 0.0) -> Grid:
    """At the samples' own pace, or as means over longer cells if `max_points` or `step_s` asks for that."""
    own_s, duration_s = usual_interval_s(t_s), float(t_s[-1] - t_s[0])
    step_s = max(step_s, own_s, duration_s / max_points)
    if step_s < 1.5 * own_s:
        times = np.linspace(t_s[0], t_s[-1], max(round(duration_s / step_s), 1) + 1)
        after = np.clip(np.searchsorted(t_s, times), 1, len(t_s) - 1)
        nearest_s = np.minimum(times - t_s[after - 1], t_s[after] - times)
        return Grid(times, np.interp(times, t_s, value), nearest_s < 1.5 * own_s)
    edges = np.linspace(t_s[0], t_s[-1], max(round(duration_s / step_s), 2) + 1)
    area = np.concatenate([[0.0], np.cumsum(np.diff(t_s) * ((value[1:] + value[:-1]) / 2 - value[0]))])
    means = value[0] + np.diff(np.interp(edges, t_s, area)) / np.diff(edges)
    return Grid((edges[1:] + edges[:-1]) / 2, means, np.diff(np.searchsorted(t_s, edges)) > 0)


def runs_of(mask: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """The start and stop index of each run of true values."""
    changes = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return list(zip(changes[::2].tolist(), changes[1::2].tolist(), strict=True))
