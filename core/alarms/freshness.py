"""Whether each channel's data are fresh, and whether they still vary."""

import math
from collections import deque
from collections.abc import Collection, Iterator
from typing import NamedTuple

from thrustd.core.alarms.latch import Verdict
from thrustd.core.measurement.estimator import ThrustEstimator
from thrustd.core.stand.channels import WATCHED_ROLES
from thrustd.core.stand.setup import Setup

# An instrument has this much longer than its stale limit to deliver its first sample.
CONNECT_GRACE_S = 5.0
MAX_NAMED_CHANNELS = 6
REMEMBERED_STALLS = 16


class _Group(NamedTuple):
    """The channels behind one `stale_` alarm, and those behind its `stuck_` one."""

    name: str
    instrument: str
    channels: list[int]
    sticky: list[int]
    siblings: list[int]  # when these are all silent too, the instrument's own alarm says so


def _groups(setup: Setup) -> Iterator[_Group]:
    """One for each instrument. A channel that enters no result has its own, if the instrument has others that do."""
    bindings = setup.bindings

    def group(name: str, channels: list[int], siblings: list[int]) -> _Group:
        sticky = [index for index in channels if bindings[index].stuck_after_s < math.inf]
        return _Group(name, bindings[channels[0]].instrument, channels, sticky, siblings)

    for instrument in setup.sources:
        own = [index for index, binding in enumerate(bindings) if binding.instrument == instrument]
        working = [index for index in own if bindings[index].for_thrust or bindings[index].role not in WATCHED_ROLES]
        yield group(instrument, working or own, [])
        for index in own if working else ():
            if index not in working:
                name = bindings[index].name
                yield group(f"{instrument}_{name}" if name in setup.sources else name, [index], working)


class Freshness:
    def __init__(self, estimator: ThrustEstimator, started_s: float) -> None:
        self._estimator, self._started_s = estimator, started_s
        self._setup, self._bindings = estimator.setup, estimator.setup.bindings
        self._for_thrust = [index for index, binding in enumerate(self._bindings) if binding.for_thrust]
        self._empty_since_s: dict[int, float] = {}
        self._away_s: dict[str, float] = {}
        self._stalls_s: deque[tuple[float, float]] = deque(maxlen=REMEMBERED_STALLS)
        self._groups = list(_groups(self._setup))
        self.alarms = [f"{kind}_{each.name}" for each in self._groups for kind in ("stuck", "stale")[not each.sticky :]]
        self._stuck_after_s = {i: self._bindings[i].stuck_after_s for each in self._groups for i in each.sticky}

    def excuse(self, from_s: float, until_s: float) -> None:
        """Nobody listened then, so that time counts against no instrument."""
        self._stalls_s.append((from_s, until_s))

    def _listened_s(self, since_s: float, t_s: float) -> float:
        stalled_s = sum(max(min(until_s, t_s) - max(from_s, since_s), 0.0) for from_s, until_s in self._stalls_s)
        return t_s - since_s - stalled_s

    def verdicts(self, t_s: float, silent: Collection[int], latched: Collection[str]) -> Iterator[Verdict]:
        """None while all is well, which is nearly always."""
        means, same_s = self._estimator.means.tolist(), self._estimator.unchanged_s()
        self._empty_since_s = {i: self._empty_since_s.get(i, t_s) for i in self._for_thrust if math.isnan(means[i])}
        any_stuck = any(same_s[index] > after_s for index, after_s in self._stuck_after_s.items())
        if silent or any_stuck or self._empty_since_s or any(name in self.alarms for name in latched):
            for group in self._groups:
                if self._waits_for_its_instrument(t_s, group, silent):
                    yield Verdict(f"stale_{group.name}", math.nan, math.nan, "")
                else:
                    yield self._stale(t_s, group)
                if group.sticky and (any_stuck or f"stuck_{group.name}" in latched):
                    yield self._stuck(group, {index: same_s[index] for index in group.sticky if index not in silent})

    def _waits_for_its_instrument(self, t_s: float, group: _Group, silent: Collection[int]) -> bool:
        """While all of it is silent, and for a moment after: a scan's last channels return later than its first."""
        if group.siblings and all(index in silent for index in group.siblings):
            self._away_s[group.name] = t_s
            return True
        back_s = t_s - self._away_s.get(group.name, -math.inf)
        return group.channels[0] in silent and back_s < self._setup.sources[group.instrument].stale_after_s

    def _age_s(self, t_s: float, index: int) -> float:
        newest_s = float(self._estimator.newest_s[index])
        if math.isinf(newest_s):
            return self._listened_s(self._started_s, t_s) - CONNECT_GRACE_S
        if index not in self._empty_since_s:
            return self._listened_s(newest_s, t_s)
        # A channel that keeps breaking off is never silent for long, but never fills a window either.
        grace_s = self._setup.averaging.span_s + CONNECT_GRACE_S
        return max(self._listened_s(newest_s, t_s), self._listened_s(self._empty_since_s[index], t_s) - grace_s)

    def _stale(self, t_s: float, group: _Group) -> Verdict:
        limit_s = self._setup.sources[group.instrument].stale_after_s
        ages_s = {self._bindings[index].name: self._age_s(t_s, index) for index in group.channels}
        stale = tuple(name for name, age_s in ages_s.items() if age_s > limit_s)
        all_heard = all(math.isfinite(self._estimator.newest_s[index]) for index in group.channels)
        cause = f"No steady, valid data came from {group.instrument} for {_listed(stale)}"
        age_s = max(ages_s.values()) if stale or all_heard else math.nan
        return Verdict(f"stale_{group.name}", age_s, limit_s, cause, channels=stale)

    def _stuck(self, group: _Group, same_s: dict[int, float]) -> Verdict:
        """`same_s` says for how long each channel that is not silent has given one value."""
        worst = max(same_s, key=lambda index: same_s[index] - self._stuck_after_s[index], default=group.sticky[0])
        stuck = tuple(self._bindings[index].name for index in same_s if same_s[index] > self._stuck_after_s[index])
        # After a restart, only a value that has changed shows that a sensor is free again.
        all_varied = len(same_s) == len(group.sticky) and self._estimator.varied[group.sticky].all()
        cause = f"{_listed(stuck).capitalize()} kept giving the very same value"
        value_s = same_s[worst] if stuck or all_varied else math.nan
        return Verdict(f"stuck_{group.name}", value_s, self._stuck_after_s[worst], cause, channels=stuck)


def _listed(names: tuple[str, ...]) -> str:
    more = f" and {len(names) - MAX_NAMED_CHANNELS} more" * (len(names) > MAX_NAMED_CHANNELS)
    return f"channel{'s' * (len(names) > 1)} {', '.join(names[:MAX_NAMED_CHANNELS])}{more}"
