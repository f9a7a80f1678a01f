"""Quantities typed as flags."""

import math
from typing import overload

from thrustd.cli.options.flags import at_flag
from thrustd.core.errors import Refusal
from thrustd.core.quantities.uncertain import parse_plain
from thrustd.core.quantities.units import parse_quantity


@overload
def quantity_flag(flag: str, text: str, unit: str, least: float = ...) -> float: ...
@overload
def quantity_flag(flag: str, text: str | None, unit: str, least: float = ...) -> float | None: ...
def quantity_flag(flag: str, text: str | None, unit: str, least: float = -math.inf) -> float | None:
    """The value in `unit`, or a refusal that names the flag."""
    if text is None:
        return None
    with at_flag(flag):
        value = parse_quantity(text, unit)
    if value < least:
        raise Refusal(f"{flag} must be at least {least:g} {unit}".rstrip())
    return value


def share_flag(name: str, text: str | None) -> float | None:
    if text is None:
        return None
    with at_flag(name):
        share = parse_plain(text, "")
        if not 0 <= share < 1:
            raise Refusal('it must be from 0 to under 100 %: write it as in "0.5 %"')
    return share
