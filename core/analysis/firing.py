"""Finds a firing in a load cell's trace, and the zero on either side of it."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from thrustd.core.analysis.grid import Grid, Span, resolution, robust_sd, runs_of, within
from thrustd.core.analysis.zero_path import ZeroPath, level_path, zero_path
from thrustd.core.samples import Floats

BURN_SHARE = 0.05  # of the peak: the burn lasts while the thrust is above it
PAUSE_SHARE = 0.2  # of the burn: a shorter pause does not end it
MIN_BURN_SAMPLES = 4
# An event of fewer samples than this, and of less than this share of the trace, is a knock.
LONGEST_KNOCK, KNOCK_SHARE = 10, 0.005
MIN_JUDGED_SAMPLES = 5
MIN_CONTRAST = 8.0
MAX_ZERO_SHIFT = 0.35  # of the peak; more is a step
NEIGHBOUR_SHARE = 0.2  # of the peak: what rises so far beside a firing is another
MAX_CANDIDATES = 16
RINGING_PENALTY = 10.0
BLIP = 0.002  # of the peak: anything smaller is left in a zero
SWING_SHARE = 0.3  # of an event's area: one that is undone by this much beside it is half a swing
# An event this many times greater in impulse outranks a taller one, which is then a knock.
GREATER_IMPULSE = 4.0


@dataclass(frozen=True)
class Firing:
    """Indices are those of the grid, and each pair is a start and a stop.

    `burning` is above `BURN_SHARE` of `height`; `limits` reach out to where the thrust meets the zero.
    """

    sign: float
    height: float
    burning: tuple[int, int]
    limits: tuple[int, int]
    zeros: list[tuple[int, int]]
    zero: ZeroPath
    area: float = 0.0
    smoothing: int = 1

    @property
    def length(self) -> int:
        return self.burning[1] - self.burning[0]

    def overlaps(self, start: int, stop: int) -> bool:
        return self.burning[0] < stop and start < self.burning[1]

    @property
    def margin(self) -> int:
        """The cells between the limits and the zeros, in which ringing may die away."""
        return max(self.length // 10, 1)


def find_firings(grid: Grid, value: Floats, window: Span) -> list[Firing]:
    """Every event in the window that rises clear of the zero and comes back; the main one first."""
    steady = ndimage.median_filter(grid.value, 3, mode="mirror")
    noise = max(robust_sd(np.diff(grid.value)) / math.sqrt(2), resolution(value) / 3)
    part = within(grid.t_s, window)
    firings: list[Firing] = []
    for sign, start, stop in _candidates(steady, noise, part):
        # A pause shares its edges with the firings beside it, and must not hide them.
        rivals = [known for known in firings if known.sign == sign or not _is_pause(steady, known)]
        if any(known.overlaps(start, stop) and stop - start < 1.5 * known.length for known in rivals):
            continue
        firing = _outlined(steady, noise, sign, start, stop)
        if firing is None or firing.length < min(LONGEST_KNOCK, KNOCK_SHARE * (part.stop - part.start)):
            continue
        met = [known for known in rivals if known.overlaps(*firing.burning)]
        if any(known.sign != sign for known in met) and _is_pause(steady, firing):
            continue
        if any(firing.length < 1.5 * known.length or firing.height < 0.8 * known.height for known in met):
            continue
        # A long low sustain was first taken for the zero beside its boost; it must stand out by itself.
        height = (
            sign * float(np.median(steady[slice(*firing.burning)]) - np.mean(firing.zero.means))
            if met
            else firing.height
        )
        if not _lies_between_firings(steady, firing, part) and _stands_out(steady, firing, noise, height):
            firings = [*(known for known in firings if known not in met), firing]
    firings.sort(key=lambda firing: -firing.area * firing.height)
    greatest = max(firings, key=lambda firing: firing.area, default=None)
    if greatest and greatest.area > GREATER_IMPULSE * firings[0].area:
        firings.sort(key=lambda firing: firing is not greatest)
    if firings and _is_pause(steady, main := firings[0]):
        firings.sort(key=lambda firing: firing.sign == main.sign or firing.height < main.height / 2)
    return firings


def _is_pause(steady: Floats, firing: Firing) -> bool:
    """Whether it may be the rest beside a firing that the trace cuts. A trace rests near 0, or else for longest."""
    middle, zero = np.median(steady[slice(*firing.burning)]), np.mean(firing.zero.means)
    near_0 = min(abs(middle), abs(zero)) < BURN_SHARE * firing.height
    if firing.sign > 0 and not near_0:  # a long burn may be the level that is held longest
        return False
    rest = 0.0 if near_0 else np.median(steady)
    first, last, usual = (abs(level - middle) < abs(level - zero) / 2 for level in (steady[0], steady[-1], rest))
    return bool(usual and (first or last))


def _lies_between_firings(steady: Floats, firing: Firing, part: slice) -> bool:
    """A pause comes back to where the trace begins and ends. A window from zero to zero overrules that."""
    middle, zero = float(np.median(steady[slice(*firing.burning)])), float(np.mean(firing.zero.means))

    def lie_at(ends: Floats, level: float, other: float) -> bool:
        return bool(np.abs(ends - level).max() < np.abs(ends - other).min() / 2)

    chosen = abs(middle) > BURN_SHARE * firing.height and lie_at(steady[part][[0, -1]], zero, middle)
    return lie_at(steady[[0, -1]], middle, zero) and not chosen


def cut_neighbour_share(value: Floats, firing: Firing, end: int) -> float:
    """How high another firing stands at the trace's first (0) or last (-1) sample, as a share of this one's peak."""
    inwards = value[firing.limits[1] :][::-1] if end else value[: firing.limits[0]]
    if len(inwards) < 2 * MIN_JUDGED_SAMPLES or len(firing.zero.means) < 2:
        return 0.0
    thrust = ndimage.median_filter(firing.sign * (inwards - firing.zero.means[end]), MIN_JUDGED_SAMPLES)
    drifts = np.abs(thrust - np.linspace(thrust[0], thrust[-1], len(thrust))).max() < thrust[0] / 4
    return 0.0 if drifts or thrust[0] < 4 * robust_sd(np.diff(inwards)) else float(thrust[0]) / firing.height


def _candidates(steady: Floats, noise: float, part: slice) -> list[tuple[float, int, int]]:
    """Runs above a ladder of levels, either way up, by their energy. The zero is a first guess, made several ways."""
    count, ends = len(steady), _line_between_ends(steady)[part]
    guesses = [(1, ends), (1, np.full_like(ends, np.median(steady))), (count // 1000 + 1, ends)]
    if 0 < len(ends) < count:  # the trace's own ends may lie in other firings
        guesses.append((1, _line_between_ends(steady[part])))
    found = []
    for width, zero in guesses:
        excess = ndimage.uniform_filter1d(steady, width)[part] - zero
        top = float(np.abs(excess).max(initial=0.0))
        for level in top * 0.6 ** np.arange(1, 10):
            for sign in (1.0, -1.0) if level > 3 * noise / math.sqrt(width) else ():
                runs = sorted(_bridged(runs_of(sign * excess > level)), key=lambda run: run[0] - run[1])[:4]
                found += [
                    (level**2 * (stop - start), sign, start + part.start, stop + part.start) for start, stop in runs
                ]
    distinct: list[tuple[float, int, int]] = []
    for _, sign, start, stop in sorted(found, reverse=True):
        # A run that overlaps a better one of much the same length is the same event.
        same = any(min(stop, b) - max(start, a) > 0.6 * max(stop - start, b - a) for _, a, b in distinct)
        if stop - start > 1 and not same and len(distinct) < MAX_CANDIDATES:
            distinct.append((sign, start, stop))
    return distinct


def _line_between_ends(steady: Floats) -> Floats:
    end = max(len(steady) // 100, 1)
    return np.linspace(np.median(steady[:end]), np.median(steady[-end:]), len(steady))


def _bridged(runs: list[tuple[int, int]]) -> list[tuple[int, int]]:
    bridged = runs[:1]
    for start, stop in runs[1:]:
        first, last = bridged[-1]
        if (
            start - last <= PAUSE_SHARE * max(stop - start, last - first)
            and min(stop - start, last - first) > start - last
        ):
            bridged[-1] = first, stop
        else:
            bridged.append((start, stop))
    return bridged


def _outlined(steady: Floats, noise: float, sign: float, start: int, stop: int) -> Firing | None:
    """Moves the edges outwards and retakes the zeros, until neither changes."""
    places = np.arange(len(steady), dtype=float)
    firing = _with_zeros(steady, Firing(sign, 0.0, (start, stop), (start, stop), [], level_path(0.0)))
    for _ in range(8):
        if not firing.zeros:
            return None
        low, high = min(firing.zeros[0][0], firing.limits[0], start), max(firing.zeros[-1][1], firing.limits[1], stop)
        thrust = sign * (steady[low:high] - firing.zero.at(places[low:high]))
        height = float(np.quantile(thrust[start - low : stop - low], 0.9))
        if height <= 0:
            return None
        width = min(math.ceil((100 * noise / height) ** 2), (stop - start) // 20) | 1
        thrust = ndimage.uniform_filter1d(thrust, width)
        top = start - low + int(np.argmax(thrust[start - low : stop - low]))
        height = float(thrust[top])
        first, last = _burning(thrust, top, height)
        first, last = (first + at for at in most_above(thrust[first:last], BURN_SHARE * height, 4 * noise))
        # Beside the burn, the true zero may lie this far off its path.
        quiet = np.flatnonzero(thrust <= min(1e-4 * height + abs(firing.zero.step) / 10, BURN_SHARE * height / 2))
        reach = last - first
        before = max(quiet[quiet < first].max(initial=0), first - reach // 2 - 1)
        # A slow tail goes on beneath the noise, for about as long again as it took to reach it.
        met = quiet[quiet >= last].min(initial=len(thrust) - 1)
        after = min(met + max(met - last - 2, 0), last + reach, max(met, len(thrust) - MIN_JUDGED_SAMPLES - 1)) + 1
        edges = (first + low, last + low), (int(before) + low, int(after) + low)
        settled = edges == (firing.burning, firing.limits)
        area = float(thrust[first:last].sum())
        firing = _with_zeros(steady, replace(firing, height=height, burning=edges[0], limits=edges[1], area=area))
        if settled:
            break
    if not firing.zeros:
        return None
    # Edges that never settle may end with an area that was measured from other zeros than the last.
    burning = slice(*firing.burning)
    holds = settled or sign * (steady[burning] - firing.zero.at(places[burning])).sum() > firing.area / 2
    return replace(firing, smoothing=width) if holds else None


def _burning(thrust: Floats, top: int, height: float) -> tuple[int, int]:
    """The run round the peak, and those that follow or lead it closely, as when a motor chuffs."""
    runs = runs_of(thrust > BURN_SHARE * height) or [(top, top + 1)]
    low = high = min(range(len(runs)), key=lambda index: abs(np.clip(top, *runs[index]) - top))

    def joining(indices: range) -> int | None:
        first, last = runs[low][0], runs[high][1]
        for index in indices:
            start, stop = runs[index]
            gap = thrust[min(stop, last) : max(start, first)]
            if len(gap) > PAUSE_SHARE * (last - first):
                break
            # Thrust does not go negative, but ringing does, and its lobes are no longer than its gaps.
            if gap.min() > -BURN_SHARE * height or stop - start > 3 * len(gap):
                return index
        return None

    while True:
        if (index := joining(range(low - 1, -1, -1))) is not None:
            low = index
        elif (index := joining(range(high + 1, len(runs)))) is not None:
            high = index
        else:
            return runs[low][0], runs[high][1]


def most_above(thrust: Floats, level: float, noise_reach: float, lengths: Floats | float = 1.0) -> tuple[int, int]:
    """The start and stop of the stretch with the most area above the level: noise that touches the level adds none.

    Only ringing falls further below zero than noise reaches, so that counts heavily against a stretch.
    """
    excess = thrust - level + RINGING_PENALTY * np.minimum(thrust + max(noise_reach, level), 0)
    area = np.append(0, np.cumsum(excess * lengths))
    stop = max(int(np.argmax(area - np.minimum.accumulate(area))), 1)
    return int(np.argmin(area[:stop])), stop


def _rests(steady: Floats, firing: Firing, before: int, after: int, length: int) -> list[tuple[int, int]]:
    """Up to `length` on either side, but short of another firing that a quiet pause sets apart from this one."""
    top = firing.sign * np.quantile(firing.sign * steady[slice(*firing.burning)], 0.9)

    def reach(outwards: Floats) -> int:
        if len(outwards) < 2 * MIN_JUDGED_SAMPLES:
            return len(outwards)
        rest = firing.sign * np.quantile(firing.sign * outwards[:: len(outwards) // 200 + 1], 0.1)
        high = firing.sign * (outwards - rest) > NEIGHBOUR_SHARE * abs(top - rest)
        first = next((start for start, stop in runs_of(high) if start and stop - start >= MIN_BURN_SAMPLES), 0)
        pause = outwards[first // 2 : first * 4 // 5]
        quiet = len(pause) >= MIN_JUDGED_SAMPLES and np.ptp(pause) < BURN_SHARE * abs(top - rest)
        return first * 4 // 5 if quiet else len(outwards)

    earlier, later = steady[max(before - length, 0) : max(before, 0)][::-1], steady[after : after + length]
    return [(before - reach(earlier), before), (after, after + reach(later))]


def _with_zeros(steady: Floats, firing: Firing) -> Firing:
    """Each as long as the burn, where the trace allows."""
    length = max(firing.length, 8)
    before, after = firing.limits[0] - firing.margin, firing.limits[1] + firing.margin
    if before < MIN_JUDGED_SAMPLES:
        before = firing.limits[0] + 1
    if len(steady) - after < MIN_JUDGED_SAMPLES:
        after = firing.limits[1] - 1
    sides = _rests(steady, firing, before, after, length)
    has_room = firing.burning[0] > 0, firing.burning[1] < len(steady)
    zeros = [side for side, room in zip(sides, has_room, strict=True) if room]
    path = zero_path(steady, zeros, firing.burning, BLIP * firing.height) if zeros else firing.zero
    return replace(firing, zeros=zeros, zero=path)


def undone_share(value: Floats, firing: Firing) -> float:
    """The most of the firing's area that the trace takes back, within one burn time before it or after."""
    (start, stop), length = firing.burning, firing.length
    sides = value[max(start - 3 * length, 0) : start][::-1], value[stop : stop + 3 * length]
    undone = 0.0
    for side, opposite in zip(sides, firing.zero.means[::-1], strict=False):
        if len(side):
            # A swing pulls down the zero that it lies in, so that is no measure. A lasting shift is no swing.
            level = min(firing.sign * float(np.median(side)), firing.sign * opposite)
            undone = max(undone, float(np.cumsum(level - firing.sign * side[:length]).max()))
    return undone / firing.area


def _stands_out(steady: Floats, firing: Firing, noise: float, height: float) -> bool:
    """Whether this is a firing, and `height` is far above what the zero does by itself."""
    length = firing.length
    if len(firing.zeros) < 2 or length < MIN_BURN_SAMPLES or firing.area <= 0:
        return False
    if np.ptp(firing.zero.means) > MAX_ZERO_SHIFT * firing.height or undone_share(steady, firing) > SWING_SHARE:
        return False
    # Wander looks like a firing from close by, so the zero is judged over a wider stretch.
    before, after = firing.limits[0] + 1, firing.limits[1] - 1
    white, scatters = noise / math.sqrt(firing.smoothing), []
    for side in (steady[start:stop] for start, stop in _rests(steady, firing, before, after, 3 * length)):
        if len(side) >= MIN_JUDGED_SAMPLES:
            smooth, place = ndimage.uniform_filter1d(side, firing.smoothing), np.arange(len(side))
            rest = smooth - np.polyval(np.polyfit(place, smooth, 1), place) if len(side) > length else smooth
            # A short side shows white noise only roughly, and that must not pass for wander.
            wander = math.sqrt(
                max(robust_sd(rest) ** 2 - (1 + 3 * math.sqrt(firing.smoothing / len(side))) * white**2, 0.0)
            )
            scatters.append(math.hypot(white, wander * max(length / len(side), 1)))
    if len(scatters) < 2:
        # With next to no zero on one side, it must at least be smoother than a random walk.
        scatters.append(noise * math.sqrt(length) / 2)
    # One side may ring or hold a second firing, but then the other must be very quiet.
    return height > MIN_CONTRAST * min(max(scatters), 5 * min(scatters)) and height > 3 * max(scatters)
