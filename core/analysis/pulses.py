"""Impulse bits: each kick on a pendulum with its budget, their mean and their scatter."""

import contextlib
import math
import statistics
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thrustd.core.analysis.cells import spikes
from thrustd.core.analysis.fast_train import FastTrain, Found, find_fast_train
from thrustd.core.analysis.grid import Measured, Span, enough_samples, usual_interval_s, within
from thrustd.core.analysis.kick_budget import LONG_PULSE, LONGEST, Event, events_of, uncertainties
from thrustd.core.analysis.kick_fit import Kind
from thrustd.core.analysis.kick_search import (
    LOAD_TILT,
    MIN_SAMPLES,
    MIN_SAMPLES_PER_PERIOD,
    Search,
    Stretch,
    likely_periods_s,
)
from thrustd.core.errors import Refusal
from thrustd.core.samples import Floats
from thrustd.core.uncertainty.statistics import NORMAL_K, student_t

STRETCH_PERIODS = 120  # a fit's cost grows faster than its length, and the stand's frequency drifts
OVERLAP_PERIODS = 10
MAX_PERIODS = 20_000
DISAGREEMENT = 1.5  # times the uncertainty of a difference
FEW_SAMPLES = 16  # a period
GAP = 0.45  # periods: a kick in a longer gap could as well be the opposite one, half a period later
SLIGHT = 1 / 8  # of the median kick: a real stand is nudged now and then
RESOLVED = 3.0  # shots in a period, beyond which single pulses are not sought
SUDDEN = 0.01  # of the period
BLIND = 0.25  # of the period: a kick so soon after the first sample may not be found
PHASE_SLACK = 0.04  # of the period: more would take too many older swings for such a kick
SHAPE_SHARE = 1 / 3  # of a correction for the pulse's length or for a second mode
FAINT = 4.0  # times the noise term; the search needs about 3
OWN_TERMS = frozenset({"noise"})  # every other term is shared by all the pulses


class NoPulse(Refusal):
    """The trace holds none."""


@dataclass(frozen=True)
class Pulse:
    """`time_s` is the pulse's middle. The terms are at 95 %, and their root sum of squares is the impulse's U."""

    time_s: float
    impulse_Ns: Measured
    terms_Ns: dict[str, float]


@dataclass(frozen=True)
class PulseMean:
    """The thruster's mean impulse bit. `scatter_Ns` is a standard deviation, less the measuring noise."""

    mean_Ns: Measured
    terms_Ns: dict[str, float]
    scatter_Ns: float


@dataclass(frozen=True)
class PulseTrain:
    """A fast train has no single `pulses`. `duration_s` is what was corrected for, and 0 if nothing was."""

    pulses: list[Pulse]
    mean_Ns: Measured
    scatter_Ns: float
    frequency_Hz: Measured
    damping_ratio: Measured
    warnings: list[str]
    fast: FastTrain | None = None
    terms_Ns: dict[str, float] = field(default_factory=dict)
    inverted: bool = False
    duration_s: float = 0.0


class _Kick(NamedTuple):
    pulse: Pulse
    periods: float  # its length


def mean_of_pulses(impulses_Ns: Sequence[float], terms_Ns: Sequence[Mapping[str, float]]) -> PulseMean:
    """Only `OWN_TERMS` average away. Their place is taken by the `scatter` seen, where that says more."""
    count = len(impulses_Ns)
    names = dict.fromkeys(name for terms in terms_Ns for name in terms if name not in OWN_TERMS)
    terms = {name: sum(each.get(name, 0.0) for each in terms_Ns) / count for name in names}
    noise_Ns = math.sqrt(sum(each.get(name, 0.0) ** 2 for each in terms_Ns for name in OWN_TERMS) / count)
    terms["noise"], scatter_Ns = noise_Ns / math.sqrt(count), math.nan
    if count > 1:
        sd_Ns = float(np.std(impulses_Ns, ddof=1))
        scatter_Ns = math.sqrt(max(sd_Ns**2 - (noise_Ns / NORMAL_K) ** 2, 0.0))
        terms["scatter"] = math.sqrt(max((student_t(count - 1) * sd_Ns) ** 2 - noise_Ns**2, 0.0) / count)
    return PulseMean(Measured(float(np.mean(impulses_Ns)), math.hypot(*terms.values())), terms, scatter_Ns)


def analyse_pulses(
    t_s: ArrayLike,
    force_N: ArrayLike,
    *,
    relative_uncertainty: float = 0.0,
    natural_Hz: float | None = None,
    duration_s: float | None = None,
    window: Span = (-math.inf, math.inf),
    rate_Hz: Measured | None = None,
    stated: Mapping[str, Measured] | None = None,
    slight: float = SLIGHT,
) -> PulseTrain:
    """`force_N` is stiffness times displacement, and `relative_uncertainty` is that of its scale at 95 %.

    `natural_Hz` is a first guess, whereas a "frequency" or "damping" in `stated` is weighed with the trace's.
    Pulses count if they lie within `window`; the swing outside it helps to measure them. A kick under the share
    `slight` of the median is a disturbance.
    """
    times, forces = enough_samples(t_s, force_N, MIN_SAMPLES)
    clipped = _clipped(forces)
    if stated and "frequency" in stated:
        natural_Hz = stated["frequency"].value
    if natural_Hz and natural_Hz * usual_interval_s(times) > 1 / MIN_SAMPLES_PER_PERIOD:
        raise Refusal(f"a swing at {natural_Hz:.3g} Hz takes {MIN_SAMPLES_PER_PERIOD} samples a period or more")
    analysed = partial(_analysed, times[~clipped], forces[~clipped], natural_Hz, rate_Hz, window, slight)
    train = analysed(Search(duration_s or 0.0, {}))
    fitted, agreed, warnings = {"frequency": train.frequency_Hz, "damping": train.damping_ratio}, {}, []
    if clipped.any():
        warnings.append(
            f"the swing is flat at its top, as when a sensor saturates: {clipped.sum()} samples are left out"
        )
    periods = (duration_s or 0.0) * train.frequency_Hz.value
    if duration_s and train.pulses and periods > LONG_PULSE and train.duration_s < 0.8 * duration_s:
        warnings.append(
            f"a pulse of the stated length is too long for this stand, at {periods:.2g} of the period; but the "
            f"trace shows {train.duration_s:.2g} s, and the impulse is corrected for that"
        )
    for name, figure in (stated or {}).items():
        if abs(figure.value - fitted[name].value) < DISAGREEMENT * math.hypot(figure.U, fitted[name].U):
            agreed[name] = figure
        else:
            warnings.append(f"the stated {name} is set aside: the trace shows {fitted[name].value:.4g}")
    if agreed:
        train = analysed(Search(duration_s or 0.0, agreed))
    if train.pulses and window[0] <= times[0] and _begins_kicked(times, forces, train):
        warnings.append("the stand swings as if the trace begins within a pulse: if so, that one is left out")
    return calibrated(replace(train, warnings=train.warnings + warnings), 1.0, relative_uncertainty)


def calibrated(train: PulseTrain, factor: float, relative_uncertainty: float) -> PulseTrain:
    """With its forces times a positive factor, and with this for the gain's term."""

    def scaled(value: float, terms: Mapping[str, float]) -> tuple[Measured, dict[str, float]]:
        terms = {name: factor * U for name, U in terms.items()} | {"gain": abs(factor * value) * relative_uncertainty}
        return Measured(factor * value, math.hypot(*terms.values())), terms

    pulses = [Pulse(pulse.time_s, *scaled(pulse.impulse_Ns.value, pulse.terms_Ns)) for pulse in train.pulses]
    mean_Ns, terms = scaled(train.mean_Ns.value, train.terms_Ns)
    if fast := train.fast:
        thrust_N = scaled(fast.thrust_N.value, {"noise": train.terms_Ns["noise"] * fast.rate_Hz.value})[0]
        fast = replace(fast, thrust_N=thrust_N, impulse_Ns=mean_Ns)
    scatter_Ns = factor * train.scatter_Ns
    return replace(train, pulses=pulses, mean_Ns=mean_Ns, terms_Ns=terms, scatter_Ns=scatter_Ns, fast=fast)


def _analysed(
    t_s: Floats,
    force_N: Floats,
    natural_Hz: float | None,
    rate_Hz: Measured | None,
    window: Span,
    slight: float,
    search: Search,
) -> PulseTrain:
    sound = ~spikes(force_N)
    times, forces = t_s[sound], force_N[sound]
    inside = within(times, window)
    one_by_one = partial(_one_by_one, t_s, force_N, sound, natural_Hz, window, slight, search)
    if inside.stop - inside.start < MIN_SAMPLES:
        return one_by_one()
    found = find_fast_train(times[inside], forces[inside], search, natural_Hz, rate_Hz)
    if not found:
        return one_by_one()
    train = _of_fast_train(found)
    # Single pulses say more, if every one can be told from the next.
    if found.rate_Hz.value < RESOLVED * train.frequency_Hz.value:
        with contextlib.suppress(Refusal):
            singly, total_Ns = one_by_one(), abs(found.thrust_N.value) * (found.span[1] - found.span[0])
            if not singly.warnings and math.isclose(len(singly.pulses) * singly.mean_Ns.value, total_Ns, rel_tol=0.2):
                return singly
    return train


def _one_by_one(
    t_s: Floats,
    force_N: Floats,
    sound: NDArray[np.bool_],
    natural_Hz: float | None,
    window: Span,
    slight: float,
    search: Search,
) -> PulseTrain:
    """`sound` marks the samples that are not spikes."""
    times, forces = t_s[sound], force_N[sound]
    doubtful, periods_s = None, [1 / natural_Hz] if natural_Hz else _guesses_s(times, forces)
    if periods_s and search.duration_s > LONGEST * max(periods_s):
        raise Refusal(f"a pulse of {search.duration_s:g} s is too long for this stand's period: use `thrustd burn`")
    for period_s in periods_s:
        # Among few samples, a kick's first peak looks like a spike. The fit tells them apart.
        samples = (times, forces) if period_s > FEW_SAMPLES * usual_interval_s(t_s) else (t_s, force_N)
        stretches = list(_stretches(search, *samples, period_s, window))
        kicks = [kick for stretch, events in stretches for kick in _kicks(stretch, events)]
        loads = [(own, event) for own, events in stretches for event in events if event.kind == Kind.LOAD]
        loads_s = [own.time_s(event.time) for own, event in loads]
        if kicks:
            busiest = max(stretches, key=lambda each: sum(event.kind == Kind.KICK for event in each[1]))[0]
            least_Ns = slight * statistics.median_high(abs(kick.pulse.impulse_Ns.value) for kick in kicks)
            slight_s = [pulse.time_s for pulse, _ in kicks if abs(pulse.impulse_Ns.value) < least_Ns]
            kicks = [kick for kick in kicks if kick.pulse.time_s not in slight_s]
            train = _of_kicks(kicks, busiest)
            train = replace(train, warnings=_warnings(train, kicks, slight_s, loads_s, t_s[within(t_s, window)]))
            # Beside the period of a hum, a kick's swing looks like long pulses.
            if max(kick.periods for kick in kicks) < 3 * LONG_PULSE:
                return train
            doubtful = doubtful or train
        elif loads_s and not doubtful:
            largest_s = loads_s[int(np.argmax([abs(event.size) * own.unit_N for own, event in loads]))]
            raise NoPulse(
                f"no pulse was found, but the load steps at {largest_s:.6g} s: use `thrustd step` for a load that "
                "stays, or give --pulse-rate if it is a fast train"
            )
    if doubtful:
        return doubtful
    raise NoPulse(
        "no pulse was found: nothing changes the swing by more than noise would; check --signal and --window, "
        "or give --natural-frequency"
    )


def _guesses_s(t_s: Floats, force_N: Floats) -> list[float]:
    """Slow drift, steps and hum each outshine the swing by one measure, but seldom by both."""
    slow, quick = likely_periods_s(t_s, force_N), likely_periods_s(t_s, force_N, LOAD_TILT)
    return list(dict.fromkeys(slow[:1] + quick[:1] + slow[1:2]))


def _stretches(
    search: Search, t_s: Floats, force_N: Floats, period_s: float, window: Span
) -> Iterator[tuple[Stretch, list[Event]]]:
    """Fits that overlap, each with the events that it answers for."""
    start_s, end_s = max(t_s[0], window[0]), min(t_s[-1], window[1])
    if end_s - start_s > MAX_PERIODS * period_s:
        raise Refusal(
            f"the trace holds over {MAX_PERIODS:,} periods of {period_s:.3g} s: choose a part with --window, or give "
            "--natural-frequency if that is not the stand's period"
        )
    reach_s, slack_s, last_s = OVERLAP_PERIODS * period_s, period_s / 5, -math.inf
    low_s = start_s
    while low_s < end_s:
        high_s = end_s if end_s - low_s < 1.25 * STRETCH_PERIODS * period_s else low_s + STRETCH_PERIODS * period_s
        part = within(t_s, (low_s - reach_s, high_s + reach_s))
        if part.stop - part.start >= MIN_SAMPLES and np.ptp(force_N[part]) > 0:
            stretch = search.fitted(t_s[part], force_N[part], period_s)
            # Two fits time a kick a little differently, so the border between them keeps clear of it.
            first_s = max(low_s - slack_s, last_s + slack_s, start_s)
            events = [event for event in events_of(stretch.fit) if first_s <= stretch.time_s(event.time) <= high_s]
            last_s = stretch.time_s(events[-1].time) if events else last_s
            yield stretch, events
        low_s = max(high_s, t_s[min(np.searchsorted(t_s, high_s), len(t_s) - 1)] - reach_s)


def _kicks(stretch: Stretch, events: list[Event]) -> Iterator[_Kick]:
    fit, unit_Ns = stretch.fit, stretch.unit_N * stretch.period_s
    t = fit.record.t
    gaps = [(t[n] - 0.05, t[n + 1] + 0.3) for n in np.flatnonzero(np.diff(t) * fit.stand.frequency > GAP)]
    kicks = [each for each in events if each.kind == Kind.KICK and not any(a < each.time < b for a, b in gaps)]
    if not kicks:
        return
    own, shared, _ = uncertainties(fit, np.array([kick.slopes for kick in kicks]))
    for kick, noise, swing in zip(kicks, own.tolist(), shared.tolist(), strict=True):
        impulse_Ns, periods = kick.size * unit_Ns, kick.duration * fit.stand.frequency
        terms = {
            "noise": noise * unit_Ns,
            "swing": swing * unit_Ns,
            "pulse_length": SHAPE_SHARE * _loss(periods) * abs(impulse_Ns),
            "second_mode": SHAPE_SHARE * abs(fit.stand.share * impulse_Ns),
        }
        yield _Kick(Pulse(stretch.time_s(kick.time), Measured(impulse_Ns, math.hypot(*terms.values())), terms), periods)


def _loss(periods: float) -> float:
    """By how much a square pulse of this length swings the stand less than a sudden one."""
    return 1 - float(np.sinc(min(periods, 1.0)))


def _of_kicks(kicks: list[_Kick], stretch: Stretch) -> PulseTrain:
    sign = math.copysign(1, sum(pulse.impulse_Ns.value for pulse, _ in kicks))
    pulses = [replace(p, impulse_Ns=Measured(sign * p.impulse_Ns.value, p.impulse_Ns.U)) for p, _ in kicks]
    forward = [pulse for pulse in pulses if pulse.impulse_Ns.value >= 0]
    mean = mean_of_pulses([pulse.impulse_Ns.value for pulse in forward], [pulse.terms_Ns for pulse in forward])
    frequency_Hz, damping = stretch.swing()
    periods = float(np.median([kick.periods for kick in kicks]))
    duration_s = periods / frequency_Hz.value if periods > SUDDEN else 0.0
    return PulseTrain(
        pulses, mean.mean_Ns, mean.scatter_Ns, frequency_Hz, damping, [], None, mean.terms_Ns, sign < 0, duration_s
    )


def _of_fast_train(found: Found) -> PulseTrain:
    thrust_N, rate_Hz = Measured(abs(found.thrust_N.value), found.thrust_N.U), found.rate_Hz
    terms = {"noise": thrust_N.U / rate_Hz.value, "rate": rate_Hz.relative * thrust_N.value / rate_Hz.value}
    bit_Ns = Measured(thrust_N.value / rate_Hz.value, math.hypot(*terms.values()))
    fast, inverted = FastTrain(thrust_N, rate_Hz, found.span, bit_Ns), found.thrust_N.value < 0
    return PulseTrain([], bit_Ns, math.nan, *found.stretch.swing(), found.warnings, fast, terms, inverted)


def _warnings(
    train: PulseTrain, kicks: list[_Kick], slight_s: list[float], loads_s: list[float], t_s: Floats
) -> list[str]:
    period_s, warnings = 1 / train.frequency_Hz.value, []
    if (periods := max(kick.periods for kick in kicks)) > LONG_PULSE:
        warnings.append(
            f"a pulse is too long for this stand: with any lag of the sensor it lasts {periods * period_s:.2g} s, or "
            f"{periods:.2g} of the period, where {LONG_PULSE:g} is the limit; the impulse is corrected for that, "
            "but depends on the pulse's shape"
        )
    gaps_s = t_s[:-1][np.diff(t_s) > GAP * period_s].tolist()
    doubts = {
        "kicks against the others are left out of the mean": [p.time_s for p in train.pulses if p.impulse_Ns.value < 0],
        "slight kicks, under an eighth of the usual, are left out as disturbances": slight_s,
        "steps of load are left out": loads_s,
        "gaps in the trace, in which any pulse is left out": gaps_s,
    }
    warnings += [f"{doubt}: {len(at_s)}, the first at {at_s[0]:.6g} s" for doubt, at_s in doubts.items() if at_s]
    if train.mean_Ns.value < FAINT * np.median([pulse.terms_Ns["noise"] for pulse in train.pulses]):
        warnings.append("the pulses barely stand out of the noise: weaker ones may be missed, and the mean too high")
    return warnings


def _begins_kicked(t_s: Floats, force_N: Floats, train: PulseTrain) -> bool:
    """Whether the trace sets out from rest with a forward swing. The fit takes so early a kick for an older swing."""
    period_s, damping, since_s = 1 / train.frequency_Hz.value, train.damping_ratio.value, t_s - t_s[0]
    start_s, next_s = train.duration_s + BLIND * period_s, train.pulses[0].time_s - t_s[0] - train.duration_s
    free = within(since_s, (start_s, min(start_s + 2 * period_s, next_s)))
    swing = np.exp(math.tau * complex(-damping, math.sqrt(1 - damping**2)) * since_s[free] / period_s)
    if len(swing) < MIN_SAMPLES_PER_PERIOD:
        return False
    moved_N = (force_N[free] - force_N[0]) * (-1 if train.inverted else 1)
    sine_N, cosine_N, rest_N = np.linalg.lstsq(np.c_[swing.imag, swing.real, np.ones(len(swing))], moved_N, None)[0]
    size_N, kicked = math.hypot(sine_N, cosine_N), math.atan2(-cosine_N, sine_N) / math.tau
    slack = PHASE_SLACK + train.duration_s / period_s / 2
    is_pulse = size_N * period_s / math.tau > SLIGHT * train.mean_Ns.value
    return bool(is_pulse and -slack < kicked < BLIND + slack and abs(rest_N) < math.tau * slack * size_N)


def _clipped(force_N: Floats) -> NDArray[np.bool_]:
    """A swing's extreme is reached about as often as the readings next to it, unless the sensor goes no further."""
    levels, counts = np.unique(force_N, return_counts=True)
    ends = [(levels[0], counts[:5]), (levels[-1], counts[:-6:-1])] if len(levels) > 12 else []
    return np.isin(force_N, [level for level, near in ends if 4 + 5 * near[1:].max() < near[0] < len(force_N) / 4])
