"""A firing's impulse, thrust and duration, with their uncertainties, and whether the stand could follow it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from thrustd.core.analysis import thrust_curve
from thrustd.core.analysis.cells import spikes
from thrustd.core.analysis.cut_curve import FEW_SAMPLES, NEAR_ZERO, Cut, find_cut, roughness
from thrustd.core.analysis.dynamics import Dynamics, check_dynamics
from thrustd.core.analysis.firing import (
    BURN_SHARE,
    MAX_ZERO_SHIFT,
    MIN_JUDGED_SAMPLES,
    Firing,
    cut_neighbour_share,
    find_firings,
    undone_share,
)
from thrustd.core.analysis.grid import Grid, Measured, Span, enough_samples, even_grid, resolution, runs_of, within
from thrustd.core.analysis.tare import Tare
from thrustd.core.errors import Refusal
from thrustd.core.samples import Floats
from thrustd.core.uncertainty.gum import DYNAMIC_MARGIN

MIN_SAMPLES = 3
MIN_SEARCHED_SAMPLES = 12
MAX_POINTS = 1_000_000
SPARSE_SAMPLES = 200  # in a cut curve of fewer, one high point may be the igniter's peak
CLIPPED_SAMPLES = 8
PEAK_NOISE = 0.005  # of the peak: samples are averaged until their noise is this small
LOST_TAIL = 0.06  # of the burn: for how long thrust may go on beneath the noise, past the end of a cut curve
ROUGHER = 1.3  # a firing whose noise is less than this many times its zeros' is taken to add none
KICK_SHARE = 0.1  # of the impulse: a stand that swings back by this much may have been kicked
LOW_SHARE = 0.01  # of the impulse: a low foot or tail that holds less is not told of
LOW_MARGIN = 1.2  # so that the impulse with it lies inside the interval, and not on its edge
OTHER_SHARE = 0.05  # of the impulse: another event that holds less is not named


class NoFiring(Refusal):
    """The trace holds none."""


class OtherEvent(NamedTuple):
    """`share` is its impulse over that of the burn which leaves it out."""

    span: Span
    share: float

    @property
    def warning(self) -> str:
        return (
            f"another event, from {self.span[0]:.6g} s to {self.span[1]:.6g} s, has {self.share:.0%} of this impulse "
            "and is left out; choose it with --window"
        )


@dataclass(frozen=True)
class Burn:
    """Uncertainties are at 95 %. The impulse is taken over `limits`; `thrust_N` is the whole trace, tared.

    `zeros_N` are the levels in `zero_spans`. There are fewer than two if the trace is `cut` to the firing, and
    none if its zero was taken as it stands.
    """

    impulse_Ns: Measured
    impulse_terms_Ns: dict[str, float]
    peak_N: Measured
    peak_s: float
    mean_N: Measured
    duration_s: Measured
    span: Span
    limits: Span
    zero_spans: list[Span]
    zeros_N: list[float]
    inverted: bool
    dynamics: Dynamics
    t_s: Floats
    thrust_N: Floats
    warnings: list[str]
    cut: bool = False
    spent_weight_N: float | None = None
    others: Sequence[OtherEvent] = ()


@dataclass(frozen=True)
class _Found:
    """`t_s` and `force_N` are without spikes."""

    t_s: Floats
    force_N: Floats
    spikes_s: Floats
    grid: Grid
    firings: list[Firing]
    cut: Cut | None

    @property
    def sparse(self) -> bool:
        """Whether these are points that someone chose, whose bends and gaps are the curve's own."""
        if self.cut is None or len(self.t_s) >= SPARSE_SAMPLES:
            return False
        intervals_s = np.diff(self.t_s)
        return len(self.t_s) < FEW_SAMPLES or bool(np.ptp(intervals_s) > np.median(intervals_s))

    def span_of(self, cells: tuple[int, int]) -> Span:
        return float(self.grid.t_s[cells[0]]), float(self.grid.t_s[cells[1] - 1])


@dataclass(frozen=True)
class _Noise:
    """Standard deviations: of a sample at rest, what the firing adds to that, and of a mean of so many at rest."""

    rest_N: float
    excess_N: float
    scatter_N: Callable[[int], float]
    rounding_N: float

    @classmethod
    def of(cls, found: _Found, zero: Tare, lit: slice) -> Self:
        step_N = 0.0 if found.sparse else resolution(found.force_N)
        rough_N = 0.0 if found.sparse else roughness(found.t_s[lit], found.force_N[lit])
        rest_N = max(zero.noise_N if zero.judged else rough_N, step_N / math.sqrt(12))
        return cls(
            rest_N,
            math.sqrt(rough_N**2 - rest_N**2) if rough_N > ROUGHER * rest_N else 0.0,
            cache(lambda width: max(zero.scatter_N(width), rest_N / math.sqrt(width))),
            # Noise that is too small to stir the converter's last digit leaves a rounding that does not average away.
            0.8 * step_N if max(zero.noise_N, rough_N) < step_N / 3 else 0.0,
        )

    @property
    def firing_N(self) -> float:
        return math.hypot(self.rest_N, self.excess_N)


def analyse_burn(
    t_s: ArrayLike,
    force_N: ArrayLike,
    *,
    relative_uncertainty: float = 0.0,
    natural_Hz: float | None = None,
    window: Span = (-math.inf, math.inf),
    tared: bool = False,
    idle: Sequence[Span] = (),
) -> Burn:
    """`relative_uncertainty` is that of the force's scale at 95 %: a gain's, or a whole stand's budget.

    The firing is sought and integrated within `window`; its zeros may lie outside. With `tared`, the force's zero
    is true as it stands. Nothing that lies within one of the `idle` spans is a firing.
    """
    found = _find(*enough_samples(t_s, force_N, MIN_SAMPLES), window, tared, idle)
    times, forces, grid, firing = found.t_s, found.force_N, found.grid, found.firings[0]
    zero = Tare.of(grid, firing, tared)
    thrust_N = firing.sign * (forces - zero.at(times))
    limits = found.span_of(firing.limits)
    limits = max(limits[0], window[0]), min(limits[1], window[1])
    fade_s = min(firing.margin * grid.step_s, window[1] - limits[1], times[-1] - limits[1])
    impulse_Ns = thrust_curve.integral(times, thrust_N, limits, fade_s)
    fired = within(times, limits)
    if impulse_Ns <= 0 or fired.stop - fired.start < 2:
        raise Refusal("the window holds too little of the firing: widen it")

    lit, burning_s = within(times, found.span_of(firing.burning)), firing.length * grid.step_s
    noise = _Noise.of(found, zero, lit)
    noise_Ns = zero.noise_in_integral_Ns(noise.rest_N)
    if noise_Ns > firing.area * grid.step_s:
        raise NoFiring("no firing was found: the greatest event is within the wander of the zero")
    moved_N = zero.moved_N(noise_Ns / burning_s)
    is_weight = zero.is_spent_weight(moved_N, impulse_Ns)
    unseen_N = 0.0 if tared else _unseen_zero_N(found.cut, noise.firing_N)
    around = slice(max(fired.start - 1, 0), fired.stop + 1)
    gap_s = None if found.sparse else thrust_curve.GAP_STEPS * grid.step_s
    sampling_Ns = thrust_curve.sampling_uncertainty_Ns(times[around], thrust_N[around], noise.firing_N, gap_s)
    terms = {
        "noise": math.hypot(noise_Ns, 2 * noise.excess_N * float(np.linalg.norm(np.diff(times[lit])))),
        "zero_shift": math.hypot(zero.shift_in_integral_Ns(moved_N, is_weight), unseen_N * (limits[1] - limits[0])),
        "sampling": math.hypot(sampling_Ns, LOST_TAIL * burning_s * noise.rest_N if found.cut else 0.0),
        "resolution": noise.rounding_N * burning_s,
    }
    U_zero_N = math.hypot(noise_Ns, terms["zero_shift"], terms["resolution"]) / burning_s
    own_Ns = math.hypot(*terms.values())
    low_Ns = zero.low_thrust_Ns() if limits == found.span_of(firing.limits) else 0.0
    if has_low_thrust := low_Ns > max(own_Ns, LOW_SHARE * impulse_Ns):
        terms["zero_shift"] = math.hypot(terms["zero_shift"], LOW_MARGIN * low_Ns)

    width = min(math.ceil((noise.rest_N / (PEAK_NOISE * firing.height)) ** 2), (lit.stop - lit.start) // 30) | 1
    smooth_N = ndimage.uniform_filter1d(thrust_N, width)
    sd_N = math.hypot(noise.scatter_N(width), noise.excess_N / math.sqrt(width))
    top, peak_N = thrust_curve.peak(smooth_N[fired], width, sd_N)

    whole = within(times, found.span_of(firing.limits))
    whole = slice(max(whole.start - 1, 0), whole.stop + 1)
    # At the burn's ends the zero is near its own stretches, whenever it moved.
    U_level_N = math.hypot(
        noise_Ns / burning_s / 2, noise.rounding_N, unseen_N, 0.0 if is_weight else moved_N / 2, BURN_SHARE * peak_N.U
    )
    span, U_duration_s = thrust_curve.burn_time(times[whole], thrust_N[whole], peak_N.value, noise.scatter_N, U_level_N)
    dynamics = check_dynamics(times, thrust_N, smooth_N, span, natural_Hz, max(noise.rest_N, 1e-4 * peak_N.value))
    overshoot_N = 0.0
    if dynamics.natural_Hz and dynamics.adequate is False:
        # The stand overshoots as far as it undershoots after burn-out, and lets go about a quarter period late.
        overshoot_N = -float(smooth_N[within(times, (span[1], span[1] + 3 / dynamics.natural_Hz))].min(initial=0.0))
        U_duration_s += 0.27 / dynamics.natural_Hz
    duration_s = Measured(span[1] - span[0], U_duration_s)
    mean_N = thrust_curve.integral(times, thrust_N, span) / duration_s.value
    in_span = min(duration_s.value / (limits[1] - limits[0] + fade_s / 2), 1.0)
    relative_U_mean = math.hypot(in_span * own_Ns / impulse_Ns, duration_s.relative)

    burning = within(times, span)
    warnings = _zero_warnings(found, zero, tared, moved_N, impulse_Ns)
    others = [
        OtherEvent(found.span_of(other.burning), other.area / firing.area)
        for other in found.firings[1:]
        if other.area > OTHER_SHARE * firing.area and other.sign == firing.sign
    ]
    warnings += [other.warning for other in others] + _warnings(found, window, dynamics, times[burning])
    if has_low_thrust:
        warnings.append(
            "the trace stays above its rest beside the firing: if that is a low thrust and not the sensor's creep, "
            f"the impulse is about {low_Ns / impulse_Ns:.0%} more, which its uncertainty allows for"
        )
    if sd_N > BURN_SHARE * peak_N.value / 3:
        warnings.append("the noise reaches 5 % of the peak, so the burn time may be off by more than its uncertainty")
    if not noise.rounding_N and _is_clipped(firing.sign * forces[burning], zero.noise_N):
        warnings.append("the signal is flat at its top, as when a sensor saturates: impulse and peak may be too low")
    if len(lost := found.spikes_s[within(found.spikes_s, limits)]):
        warnings.append(f"spikes left out of the firing: {len(lost)} of its samples, the first at {lost[0]:.6g} s")
    burn = Burn(
        Measured(impulse_Ns, math.hypot(*terms.values())),
        terms,
        Measured(peak_N.value, math.hypot(peak_N.U, U_zero_N, overshoot_N)),
        float(times[fired][top]),
        Measured(mean_N, mean_N * relative_U_mean),
        duration_s,
        span,
        limits,
        [] if zero.stated else [found.span_of(cells) for cells in firing.zeros],
        [] if zero.stated else zero.path.means,
        firing.sign < 0,
        dynamics,
        times,
        thrust_N,
        warnings,
        found.cut is not None,
        abs(zero.path.step) if is_weight else None,
        others,
    )
    return with_gain_uncertainty(burn, relative_uncertainty)


def with_gain_uncertainty(burn: Burn, relative: float) -> Burn:
    """For a burn that has none yet."""
    forces = burn.impulse_Ns, burn.peak_N, burn.mean_N
    impulse_Ns, peak_N, mean_N = (Measured(value, math.hypot(U, relative * value)) for value, U in forces)
    terms = burn.impulse_terms_Ns | {"gain": relative * impulse_Ns.value}
    return replace(burn, impulse_Ns=impulse_Ns, impulse_terms_Ns=terms, peak_N=peak_N, mean_N=mean_N)


def _find(t_s: Floats, force_N: Floats, window: Span, tared: bool, idle: Sequence[Span]) -> _Found:
    def sought(found: _Found, firing: Firing) -> bool:
        start_s, end_s = found.span_of(firing.burning)
        return start_s < window[1] and window[0] < end_s and not any(a <= start_s and end_s <= b for a, b in idle)

    spiky = spikes(force_N)
    # A published curve is closed with 0 N at each end, however steeply.
    spiky[[0, -1]] &= (force_N[[0, -1]] != 0) | (np.abs(force_N[[1, -2]]) > NEAR_ZERO * np.abs(force_N).max())
    for left_out in [np.zeros_like(spiky), spiky] if len(t_s) < SPARSE_SAMPLES else [spiky]:
        times, forces = t_s[~left_out], force_N[~left_out]
        grid = even_grid(times, forces, MAX_POINTS)
        cut = find_cut(times, forces, grid, tared)
        found = _Found(times, forces, t_s[left_out], grid, [cut.firing] if cut else [], cut)
        if cut and sought(found, cut.firing):
            return found
    firings = find_firings(grid, forces, window) if len(times) >= MIN_SEARCHED_SAMPLES else []
    if firings := [firing for firing in firings if sought(found, firing)]:
        return _Found(times, forces, found.spikes_s, grid, firings, None)
    raise NoFiring(
        "no firing was found: nothing rises clear of the noise for four samples or more and comes back to zero. "
        f"Check --signal and --window{'' if tared else ', or give --tared for a curve that is cut to the firing'}; "
        "use `thrustd step` for a load that stays, and `thrustd pulses` for kicks that set a pendulum swinging"
    )


def _unseen_zero_N(cut: Cut | None, noise_N: float) -> float:
    """What a cut curve reads at a low end may be thrust, or may be its zero. Below zero it is no thrust."""
    if cut is None:
        return 0.0
    ends = [end or 0.0 for end in cut.ends if (end or 0.0) <= NEAR_ZERO]
    end_N = max(sum(map(abs, ends)) / len(ends), -min(ends)) * cut.firing.height
    if cut.firing.zeros:
        return max(end_N - noise_N, 0.0)
    # A zero that is taken from one end may be off by as much as such an end may lie above it.
    return NEAR_ZERO * cut.firing.height / 2 if cut.firing.zero.means[0] else end_N


def _is_clipped(force_N: Floats, noise_N: float) -> bool:
    """A noisy signal does not hold its greatest value for long."""
    at_top = force_N == force_N.max(initial=-math.inf)
    return noise_N > 0 and any(stop - start >= CLIPPED_SAMPLES for start, stop in runs_of(at_top))


def _zero_warnings(found: _Found, zero: Tare, tared: bool, moved_N: float, impulse_Ns: float) -> list[str]:
    firing, cut, warnings = zero.firing, found.cut, []
    if tared:
        rests_N = [float(zero.quiet[side].mean()) for side in zero.judged]
        if abs(off_N := max(rests_N, key=abs, default=0.0)) > max(0.005 * firing.height, 2 * zero.scatter_N(1)):
            warnings.append(f"the trace rests at {off_N:.3g} N, yet its zero is taken as true: see --tared")
    elif cut and firing.zeros:
        side, other = ("after", "before") if cut.ends[0] is None else ("before", "after")
        warnings.append(f"the trace has no zero {side} the firing, so the one {other} it is assumed to hold throughout")
    elif cut:
        level_N = firing.zero.means[0]
        assumed = (
            f"its lower end, {level_N:.4g} N, is assumed to be the zero"
            if level_N
            else "0 N is assumed to be no thrust"
        )
        warnings.append(
            f"the trace is cut to the firing, with next to no zero on either side: {assumed}; "
            "give --tared if its zero is true as it stands"
        )
    elif min(stop - start for start, stop in firing.zeros) < min(MIN_JUDGED_SAMPLES, firing.length):
        warnings.append("the trace has next to no zero on one side of the firing, so the tare is poorly known")
    for verb, end in zip(("begins", "ends"), cut.ends if cut else (), strict=False):
        if end is not None and end > BURN_SHARE:
            warnings.append(f"the trace {verb} at {end:.0%} of the peak: any thrust beyond it is left out")
    if (share := abs(moved_N) / firing.height) > BURN_SHARE / 2 and not zero.is_spent_weight(moved_N, impulse_Ns):
        warnings.append(
            f"the zero moved by {share:.1%} of the peak across the firing; it is taken to move while it burns"
        )
    return warnings


def _neighbour_warnings(found: _Found, window: Span) -> list[str]:
    """Of firings that the trace's ends may cut. The pause beside one looks like a firing upside down."""
    firing, value = found.firings[0], found.grid.value
    shares = {end: cut_neighbour_share(value, firing, end) for end in (0, -1)}
    held = [end for end in shares if window[0] <= found.t_s[end] <= window[1]]
    warnings = [
        f"the trace {'ends' if end else 'begins'} at {shares[end]:.0%} of this peak: "
        "if that is another firing, it is left out"
        for end in held
        if shares[end] > BURN_SHARE
    ]
    zero_N, level_N = abs(np.mean(firing.zero.means)), abs(np.median(value[slice(*firing.burning)]))
    alike = {end for end, share in shares.items() if abs(share - 1) < MAX_ZERO_SHIFT}
    may_rest_at_its_level = alike.intersection(held) or level_N < BURN_SHARE * zero_N
    if len(alike) == 2 or (may_rest_at_its_level and zero_N > BURN_SHARE * firing.height):
        warnings.append(
            f"this may be the pause between two firings that point {'up' if firing.sign < 0 else 'down'}: "
            "if so, choose one with --window"
        )
    return warnings


def _warnings(found: _Found, window: Span, dynamics: Dynamics, burning_s: Floats) -> list[str]:
    firing, warnings = found.firings[0], _neighbour_warnings(found, window)
    start_s, end_s = found.span_of(firing.burning)
    if start_s < window[0] or end_s > window[1]:
        warnings.append(
            f"the window cuts the firing, which lasts from {start_s:.6g} s to {end_s:.6g} s: "
            "the impulse is that of the window alone"
        )
    if len(burning_s) < FEW_SAMPLES:
        warnings.append(f"the firing holds only {len(burning_s)} samples, so its shape and peak are poorly known")
    gap_s = float(np.diff(burning_s).max(initial=0.0))
    if not found.sparse and gap_s > max(thrust_curve.GAP_STEPS * found.grid.step_s, 0.02 * (end_s - start_s)):
        warnings.append(f"a gap of {gap_s:.3g} s in the firing was bridged with a straight line")
    within_a_period = dynamics.natural_Hz is not None and (end_s - start_s) * dynamics.natural_Hz < 1
    if within_a_period or (not found.cut and undone_share(found.grid.value, firing) > KICK_SHARE):
        warnings.append(
            "this looks like the stand's own swing after a kick, and not like the thrust, so no figure here can be "
            "relied on: use `thrustd pulses`"
        )
    elif dynamics.adequate is False:
        warnings.append(
            f"the stand's natural frequency is only {dynamics.ratio:.2g} times the thrust's band, where "
            f"{DYNAMIC_MARGIN:g} is needed: the peak and burn time may be off by more than their "
            "uncertainties, but the impulse is not harmed"
        )
    return warnings
