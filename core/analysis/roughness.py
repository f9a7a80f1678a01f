"""Where a trace is rough and where it is quiet."""

import math
from itertools import pairwise

import numpy as np

from thrustd.core.measurement.scatter import SD_PER_MEDIAN_DEVIATION
from thrustd.core.samples import Floats

# Both in units of log likelihood. Together they make a change of noise last some twelve cells, so a step alone is none.
COST_OF_CHANGE = 14.0
COST_OF_OUTLIER = 3.0


def roughness(level: Floats, least_noise: float) -> Floats:
    """The noise of each cell, in octaves round the usual: the likeliest course of a noise that seldom changes."""
    # Second differences are blind to level and drift. They are scaled to the deviation of white noise.
    bends = np.maximum(np.abs(np.diff(level, 2)) / math.sqrt(6), least_noise)
    usual = SD_PER_MEDIAN_DEVIATION * float(np.median(bends))
    lowest, highest = np.log2(np.array([np.quantile(bends, 0.02), bends.max()]) / usual)
    noises = usual * 2.0 ** np.arange(math.floor(lowest), math.ceil(highest) + 1)
    ratios = (bends[:, None] / noises) ** 2
    totals = np.minimum((ratios - np.log(ratios) - 1) / 2, COST_OF_OUTLIER)
    # Viterbi's algorithm.
    for earlier, row in pairwise(totals):
        row += np.minimum(earlier, earlier.min() + COST_OF_CHANGE)
    best, stays = totals.argmin(axis=1), totals <= totals.min(axis=1, keepdims=True) + COST_OF_CHANGE
    course = best.copy()
    for cell in range(len(course) - 2, -1, -1):
        if stays[cell, course[cell + 1]]:
            course[cell] = course[cell + 1]
    return np.asarray(noises[np.pad(course, 1, mode="edge")])
