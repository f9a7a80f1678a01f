"""What is known of a pulsed thruster's shots, or of the strikes that calibrate its stand."""

from dataclasses import dataclass
from typing import Any

from thrustd.cli.options.flags import Command, at_flag, flag, with_flags
from thrustd.cli.options.quantities import share_flag
from thrustd.core.errors import Refusal
from thrustd.core.quantities.uncertain import Uncertain, parse_plain, parse_uncertain
from thrustd.core.quantities.units import split_quantity

MAX_KNOWN = 1000
MAX_SHOTS = 10**12

_SHOTS, _KNOWN = "The shots", "Calibration by known impulses"
_FLAGS = [
    flag("--pulse-length", str, "Q", 'How long a pulse lasts, such as "20 ms". Default: from the trace.', _SHOTS),
    flag("--pulse-rate", str, "Q", 'Of a fast train, such as "2.2 Hz +- 0.1 %". Default: from its ripple.', _SHOTS),
    flag("--mass-loss", str, "Q", 'Over --shots shots, such as "26 mg +- 0.2 mg".', _SHOTS),
    flag("--shots", int, "N", "How many shots took that mass; 1 for a mass bit.", _SHOTS, min=1, max=MAX_SHOTS),
    flag("--shot-energy", str, "Q", 'Of one shot, such as "20 J +- 2 %".', _SHOTS),
    flag("--known", str, "Q,...", 'The strikes in order, such as "50, 100, 200 uN s", or one size for all.', _KNOWN),
    flag("--known-uncertainty", str, "Q", 'The error that they share, at 95 %, such as "1 %".', _KNOWN),
]


@dataclass(frozen=True)
class Shots:
    length_s: float | None
    rate_Hz: Uncertain | None
    mass_bit_kg: Uncertain | None
    energy_J: Uncertain | None
    known_Ns: list[float]
    known_uncertainty: float | None


def positive_flag(name: str, text: str | None, unit: str) -> Uncertain | None:
    """A value above zero, with or without an uncertainty."""
    if text is None:
        return None
    with at_flag(name):
        figure = parse_uncertain(text, unit)
        if figure.value <= (figure.U or 0):
            raise Refusal("it must be above zero, and above its uncertainty")
    return figure


def _known_Ns(text: str) -> list[float]:
    """A size with no unit takes that of the last."""
    sizes = text.split(",")
    with at_flag("--known"):
        if len(sizes) > MAX_KNOWN:
            raise Refusal(f"at most {MAX_KNOWN} impulses can be stated")
        unit = split_quantity(sizes[-1])[1]
        known_Ns = [parse_plain(size if split_quantity(size)[1] else f"{size} {unit}", "N*s") for size in sizes]
        if min(known_Ns) <= 0:
            raise Refusal("each impulse must be above zero")
    return known_Ns


def _shots(**given: Any) -> Shots:
    for one, other in [
        ("mass_loss", "shots"),
        ("shots", "mass_loss"),
        ("shot_energy", "mass_loss"),
        ("known_uncertainty", "known"),
    ]:
        if given[one] is not None and given[other] is None:
            raise Refusal(f"--{one} needs --{other}".replace("_", "-"))
    if given["known"] is not None and given["mass_loss"] is not None:
        raise Refusal("--known is for a calibration, and --mass-loss for a thruster: give one of them")
    if loss := positive_flag("--mass-loss", given["mass_loss"], "kg"):
        loss = Uncertain(loss.value / given["shots"], loss.U and loss.U / given["shots"])
    length = positive_flag("--pulse-length", given["pulse_length"], "s")
    return Shots(
        length.value if length else None,
        positive_flag("--pulse-rate", given["pulse_rate"], "Hz"),
        loss,
        positive_flag("--shot-energy", given["shot_energy"], "J"),
        [] if given["known"] is None else _known_Ns(given["known"]),
        share_flag("--known-uncertainty", given["known_uncertainty"]),
    )


def with_shot_flags(command: Command) -> Command:
    return with_flags(command, "shots", _FLAGS, _shots)
