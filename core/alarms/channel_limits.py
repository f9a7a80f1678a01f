"""Each channel's `low` and `high`, as alarms."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from thrustd.core.alarms.latch import Latch, Verdict
from thrustd.core.measurement.estimator import ThrustEstimator
from thrustd.core.stand.channels import Binding
from thrustd.core.stand.setup import Setup

LIMIT_PREFIXES = ("low_", "high_")


class ChannelLimit(NamedTuple):
    alarm: str
    place: int  # among the bindings
    binding: Binding
    limit: float
    side: int


def limits_of(setup: Setup) -> list[ChannelLimit]:
    return [
        ChannelLimit(f"{prefix}{binding.name}", index, binding, limit, side)
        for index, binding in enumerate(setup.bindings)
        for prefix, limit, side in zip(LIMIT_PREFIXES, binding.limits[:2], (-1, 1), strict=True)
        if limit is not None
    ]


def limit_verdicts(
    limits: list[ChannelLimit], latches: Mapping[str, Latch], estimator: ThrustEstimator, t_s: float
) -> Iterator[Verdict]:
    """None while all is well. A condition passes once the mean is within the limit by more than its own noise."""
    values, noises = estimator.channel_values(t_s) if limits else ([], [])
    for alarm, index, binding, limit, side in limits:
        _, scale, offset = binding.shown
        value = values[index] * scale + offset
        if latches[alarm].idle and not side * (value - limit) > 0:
            continue
        margin = 0.0 if math.isnan(noises[index]) else 2 * noises[index] * scale
        cause = f"Channel {binding.name} {'rose above' if side > 0 else 'fell below'} its limit"
        yield Verdict(alarm, value, limit, cause, side, margin)
