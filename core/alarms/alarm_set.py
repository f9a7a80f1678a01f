"""All the latches of a stand: drift, uncertainty, disagreement, limits, stale and stuck data, and reported faults."""

from collections.abc import Callable

from thrustd.core.alarms.channel_limits import LIMIT_PREFIXES, limit_verdicts, limits_of
from thrustd.core.alarms.freshness import Freshness
from thrustd.core.alarms.latch import MAX_SHELVING_S, Change, Latch, LatchState, Verdict
from thrustd.core.errors import Refusal
from thrustd.core.measurement.estimator import ThrustEstimator
from thrustd.core.quantities.display import as_configured, quantity
from thrustd.core.stand.setup import Setup
from thrustd.core.uncertainty.terms import term_label

# These say nothing against the number on the screen.
HARMLESS_TO_THRUST = ("disk_space", "log_write", "broker", "notify")
_FRESHNESS_PREFIXES = ("stale_", "stuck_")

# The unit and the cause of each field of `Watched`.
_WATCHED = {
    "position_drift": ("m", "The stand moved off its baseline position"),
    "inclination_drift": ("rad", "The stand leaned away from its baseline"),
    "uncertainty": ("N", "The thrust uncertainty exceeded what is allowed"),
    "position_disagreement": ("m", "The two position sensors disagreed"),
    "inclination_disagreement": ("rad", "The two inclinometers disagreed"),
}
_ZERO_AGAIN = ": take a new zero with the thruster off"
_REMEDIES = {
    "position_drift": _ZERO_AGAIN,
    "inclination_drift": ": level the stand, or take a new zero with the thruster off",
    "zero_drift": f"{_ZERO_AGAIN}, and if the stand was adjusted or knocked, with thrustd zero --afresh",
}


def _watchable(setup: Setup) -> list[str]:
    roles = {binding.role for binding in setup.bindings}
    possible = {
        "position_drift": setup.stand.null_coil and "position" in roles,
        "inclination_drift": "inclination" in roles,
        "uncertainty": setup.limits.uncertainty_N is not None,
        "position_disagreement": ("position_check" if setup.stand.null_coil else "position") in roles,
        "inclination_disagreement": "inclination_check" in roles,
    }
    return [name for name in possible if possible[name]]


def sentence(name: str, state: LatchState) -> str:
    """What happened and what to do next."""
    if not state.latched:
        return "Normal."
    of_channel = name.startswith(LIMIT_PREFIXES)
    shown = as_configured if of_channel else quantity
    figures = f": peak {shown(state.peak, state.unit)}, limit {shown(state.limit, state.unit)}"
    figures *= of_channel or bool(state.unit)
    advice = "The condition still holds." if state.active else "The condition has passed; reset the alarm."
    return " ".join(filter(None, (f"{state.cause}{figures}.", state.remedy, advice)))


class AlarmSet:
    """`states` is what outlives the run. It is changed in place, and gains the alarms that it lacks."""

    def __init__(
        self,
        estimator: ThrustEstimator,
        states: dict[str, LatchState],
        first_occurrence: int,
        origin_utc_s: float,
        on_change: Callable[[Latch, Change], None],
        start_s: float = 0.0,
    ) -> None:
        self._estimator, self._origin_utc_s, self._on_change = estimator, origin_utc_s, on_change
        self._states, self._first_occurrence = states, first_occurrence
        self.freshness = Freshness(estimator, start_s)
        setup = estimator.setup
        self._limits = limits_of(setup)
        self._vital_limits = {each.alarm for each in self._limits if each.binding.limits.invalidates}
        self._vital_channels = {binding.name for binding in setup.bindings if binding.for_thrust}
        self.latches = {name: Latch(name, state) for name, state in states.items()}
        self.busy = True  # some drift alarm is latched, or beyond its limit
        delay_s = estimator.setup.limits.delay_s
        self._drifts = [self._latch(name, _WATCHED[name][0], delay_s) for name in _watchable(estimator.setup)]
        judged = self._drifts + [self._latch(name, "s") for name in self.freshness.alarms]
        for alarm, _, binding, _, _ in self._limits:
            own_s = binding.limits.delay_s
            judged.append(self._latch(alarm, delay_s=delay_s if own_s is None else own_s))
            judged[-1].relabel(binding.shown.unit)
        for latch in self.latches.values():
            if latch not in judged:  # nothing watches it any more: it stays latched, but may be reset
                latch.known, latch.state.active = True, False
        self._list_latched()

    def _latch(self, name: str, unit: str = "", delay_s: float = 0.0) -> Latch:
        if name not in self.latches:
            self._states[name] = LatchState(occurrence=self._first_occurrence, unit=unit)
            self.latches[name] = Latch(name, self._states[name])
        self.latches[name].delay_s = delay_s
        return self.latches[name]

    def _invalidates(self, latch: Latch) -> bool:
        name, state = latch.name, latch.state
        if name.startswith(_FRESHNESS_PREFIXES):  # data that are fresh again are good again
            unnamed = name.startswith("stuck_") and not state.channels  # format 1 did not keep them
            return state.active and (unnamed or not self._vital_channels.isdisjoint(state.channels))
        return name in self._vital_limits if name.startswith(LIMIT_PREFIXES) else name not in HARMLESS_TO_THRUST

    def _list_latched(self) -> None:
        latched = [latch for latch in self.latches.values() if latch.state.latched]
        self.invalidating = [latch.name for latch in latched if self._invalidates(latch)]
        self.harmless = [latch.name for latch in latched if not self._invalidates(latch)]
        self.latched = self.invalidating + self.harmless
        self._shelved = [latch for latch in self.latches.values() if latch.state.shelved_until_utc_s]

    def _changed(self, latch: Latch, change: Change | None) -> None:
        if change:
            self._list_latched()
            self._on_change(latch, change)

    def _judge(self, t_s: float, verdict: Verdict) -> None:
        latch = self.latches[verdict.alarm]
        channels, change = latch.state.channels, latch.update(t_s, self._origin_utc_s + t_s, verdict)
        if latch.name == "uncertainty" and change in ("tripped", "returned"):
            latch.state.remedy = self._remedy(t_s)
        if channels != latch.state.channels:
            self._list_latched()
        self._changed(latch, change)

    def _remedy(self, t_s: float) -> str:
        terms_N = dict(zip(self._estimator.term_names, self._estimator.measure(t_s).budget.terms_N, strict=True))
        largest = max(terms_N, key=terms_N.__getitem__)
        return f"The largest term was {term_label(largest)}{_REMEDIES.get(largest, '')}."

    def judge_drift(self, t_s: float) -> None:
        """Called for each block while any drift is beyond its limit or `busy` is set."""
        values, limits, busy = self._estimator.watched, self._estimator.limits, False
        for latch in self._drifts:
            value, limit = getattr(values, latch.name), getattr(limits, latch.name)
            if value > limit or not latch.idle:
                self._judge(t_s, Verdict(latch.name, value, limit, _WATCHED[latch.name][1]))
                busy |= not latch.idle
        self.busy = busy

    def judge_sources(self, t_s: float) -> None:
        """Look for channels that are silent, stuck or beyond a limit. Silence brings no block, so this is timed."""
        if silent := self._estimator.forget_silent(t_s):
            self.judge_drift(t_s)
        for verdict in self.freshness.verdicts(t_s, silent, self.latched):
            self._judge(t_s, verdict)
        for verdict in limit_verdicts(self._limits, self.latches, self._estimator, t_s):
            self._judge(t_s, verdict)
        for latch in self._shelved:
            left_s = (latch.state.shelved_until_utc_s or 0.0) - (self._origin_utc_s + t_s)
            if not 0 < left_s < MAX_SHELVING_S + 1:  # any longer, and the clock was set back between runs
                self._changed(latch, latch.shelve(None))

    def report(self, name: str, t_s: float, active: bool, cause: str, parts: tuple[str, ...] = ()) -> None:
        """A fault that is seen outside the samples, such as a full disk. It can spread to more `parts`."""
        if active or name in self.latches:
            self._judge(t_s, Verdict(self._latch(name).name, float(active), 0.5, cause, channels=parts))

    def acknowledge(self, name: str, occurrence: int, operator: str | None = None) -> None:
        latch = self._named(name)
        self._changed(latch, latch.acknowledge(occurrence, operator))

    def shelve(self, name: str, until_utc_s: float | None, operator: str | None) -> None:
        latch = self._named(name)
        self._changed(latch, latch.shelve(until_utc_s, operator))

    def reset(self, name: str, occurrence: int) -> None:
        latch = self._named(name)
        self._changed(latch, latch.reset(occurrence))

    def _named(self, name: str) -> Latch:
        if name not in self.latches:
            raise Refusal(f"there is no alarm named {name!r}; the alarms are {', '.join(self.latches)}")
        return self.latches[name]

    def pending(self) -> bool:
        """Whether something is beyond its limit but has not yet outlasted the delay."""
        return self.busy and any(latch.beyond_since_s is not None for latch in self._drifts)
