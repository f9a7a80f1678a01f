"""Holds a driver to the rules of a `Block`, before the log or a kernel sees it."""

import math
import operator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thrustd.core.compiled import kernel
from thrustd.core.samples import Block, Floats
from thrustd.drivers.driver import InstrumentError

MAX_SAMPLES = 10_000_000
MAX_LOST = 2**40
# How far a stamp may lie in the future, or before its channel's newest.
SLACK_S = 0.25
# An instrument may hold samples from before the connection.
MAX_PAST_S = 60.0

# They hold no figures that change, as each new text is an event.
_FAULTS = (
    "",
    f"arrays of unequal length, or of more than {MAX_SAMPLES} samples",
    "a channel number that is not in its list",
    "a time stamp that is in the future, or no number",
    f"a time stamp that goes back, or is from more than {MAX_PAST_S:g} s before it connected",
)
_MALFORMED = "no Block of three flat arrays of numbers, with whole channel numbers and a count of lost samples"


@kernel
def _fault_in(channel: NDArray[np.int32], t_s: Floats, value: Floats, newest_s: Floats, latest_s: float) -> int:
    """An index of `_FAULTS`. `newest_s` has each channel's newest stamp."""
    if not len(channel) == len(t_s) == len(value) <= MAX_SAMPLES:
        return 1
    for sample in range(len(channel)):
        index, stamp_s = channel[sample], t_s[sample]
        if not 0 <= index < len(newest_s):
            return 2
        if not stamp_s <= latest_s:
            return 3
        if stamp_s > newest_s[index]:
            newest_s[index] = stamp_s
        elif stamp_s < newest_s[index] - SLACK_S:
            return 4
    return 0


@cache
def compile_check() -> None:
    """For the one right set of types. numba's dispatch then refuses any other, far faster than Python could."""
    dispatcher: Any = _fault_in
    dispatcher.compile("(int32[::1], float64[::1], float64[::1], float64[::1], float64)")
    dispatcher.disable_compile()


class DroppedBlock(InstrumentError):
    """`lost` counts its samples, and those that it said were lost, if they can be counted."""

    def __init__(self, fault: str, lost: int = 0) -> None:
        super().__init__(f"the driver gave {fault}: tell its author")
        self.lost = lost


def _converted(block: Any) -> Block:
    """Numbers of another width or layout lose nothing by it."""
    try:
        channel, t_s, value = (np.ma.filled(part, math.nan) for part in (block.channel, block.t_s, block.value))
        lost = operator.index(block.lost)
    except (AttributeError, TypeError, ValueError):
        raise DroppedBlock(_MALFORMED) from None
    numbers = all(part.ndim == 1 and part.dtype.kind in "biuf" for part in (channel, t_s, value))
    if not numbers or (channel.dtype.kind == "f" and len(channel)) or not 0 <= lost < MAX_LOST:
        raise DroppedBlock(_MALFORMED)
    indexes = channel.astype(np.float64).clip(-1, 2**30).astype(np.int32)
    return Block(indexes, np.array(t_s, np.float64), np.array(value, np.float64), lost)


class BlockCheck:
    """For one connection."""

    def __init__(self, channels: int, connected_s: float) -> None:
        compile_check()
        self._newest_s = np.full(channels, connected_s - MAX_PAST_S + SLACK_S)

    def checked(self, block: Block, now_s: float) -> Block:
        if type(block) is not Block or type(block.lost) is not int or not 0 <= block.lost < MAX_LOST:
            block = _converted(block)
        try:
            fault = _fault_in(block.channel, block.t_s, block.value, self._newest_s, now_s + SLACK_S)
        except Exception:  # numba refuses a type with errors of several kinds
            block = _converted(block)
            fault = _fault_in(block.channel, block.t_s, block.value, self._newest_s, now_s + SLACK_S)
        if fault:
            raise DroppedBlock(_FAULTS[fault], len(block.value) + block.lost)
        return block

    def newest_s(self) -> float:
        return float(self._newest_s.max(initial=-math.inf))

    def progress(self) -> bytes:
        """Changes whenever a channel's stamps move on."""
        return self._newest_s.tobytes()
