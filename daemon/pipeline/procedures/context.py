"""The parts of the pipeline that commands and procedures work on."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from thrustd.core.alarms.alarm_set import AlarmSet
from thrustd.core.calibration.records import Baseline, Calibration
from thrustd.core.errors import Refusal
from thrustd.core.measurement.estimator import Measurement, ThrustEstimator
from thrustd.core.measurement.performance import Propulsion
from thrustd.core.quantities.display import quantity
from thrustd.core.uncertainty.budget import StandState
from thrustd.core.uncertainty.regression import fit_warnings
from thrustd.core.zero.tracker import ZeroTracker
from thrustd.daemon.formats import to_stored
from thrustd.daemon.pipeline.events import AnyEvent
from thrustd.daemon.pipeline.persistent_state import PersistentState
from thrustd.daemon.pipeline.records import Json, iso_time

# With the thruster off, an apparent force above this share of the calibrated range needs an explanation.
LOADED_SHARE = 0.05
# Where the discharge current says off, only a weight that was left on could deceive.
LOADED_SHARE_WHEN_OFF, LOADED_SHARE_OF_THRUST = 0.1, 0.25
LEFT_OUT = "the replay leaves it out"


def baseline_payload(baseline: Baseline | None) -> Json | None:
    return None if baseline is None else {"time": iso_time(baseline.time_utc_s), **to_stored(baseline)}


def calibration_payload(calibration: Calibration | None, response_unit: str) -> Json | None:
    if calibration is None:
        return None
    payload = {"time": iso_time(calibration.time_utc_s), **to_stored(calibration), "response_unit": response_unit}
    payload["slope"] = calibration.slope
    if calibration.gain is None:
        fit = calibration.fit
        payload["coefficients"], payload["residuals"] = fit.coefficients.tolist(), fit.residuals.tolist()
        payload["warnings"] = fit_warnings(fit)
        payload["residual_sd_N"] = fit.residual_sd / abs(calibration.slope)
    return payload


class Hindsight:
    """What a replay knows better than the live run did. Live, that is nothing."""

    def leaves_out(self, kind: Literal["zero", "calibration"]) -> bool:
        """Of the one that is just being finished."""
        return False

    def accepted_live(self) -> bool:
        """Of the calibration that is just being finished."""
        return False

    def averaged_live(self) -> bool:
        """Whether the live run took a stretch that ended now. The load then changed, so a replay cannot wait longer."""
        return False

    def point_number(self, next_number: int) -> int:
        return next_number


@dataclass
class Context:
    estimator: ThrustEstimator
    alarms: AlarmSet
    propulsion: Propulsion
    zero: ZeroTracker
    persistent: PersistentState
    origin_utc_s: float
    emit: Callable[[AnyEvent], None]
    now_s: float

    def __post_init__(self) -> None:
        self.setup, self.hindsight = self.estimator.setup, Hindsight()
        history = self.persistent.history_for(self.setup)
        self.calibration = history[-1] if history else None
        self.signal_names = {binding.name for binding in self.setup.bindings if binding.role == "signal"}
        self.thrust_names = {binding.name for binding in self.setup.bindings if binding.for_thrust}
        bindings = enumerate(self.setup.bindings)
        self.guarding = [(place, b.name) for place, b in bindings if b.limits.invalidates and not b.for_thrust]

    @property
    def utc_s(self) -> float:
        return self.origin_utc_s + self.now_s

    def measure(self) -> Measurement:
        return self.estimator.measure(self.now_s)

    def calibration_payload(self) -> Json | None:
        return calibration_payload(self.calibration, self.setup.bindings[0].unit)

    def assumed_terms(self, state: StandState) -> tuple[str, ...]:
        stand = self.setup.stand
        assumed: tuple[str, ...] = ()
        if math.isnan(state.position_m) and not self.setup.load_cell:
            assumed += ("position_drift", "velocity_drift") if stand.damping_kg_s else ("position_drift",)
        if stand.leaning_weight_N and math.isnan(state.inclination_rad):
            assumed += ("inclination_drift",)
        if stand.shunt_coefficient_per_K and math.isnan(state.temperature_K):
            assumed += ("shunt_thermal",)
        return (*assumed, "zero_drift") if self.zero.assumed else assumed

    def require_sensors(self, measurement: Measurement) -> None:
        if missing := measurement.missing:
            raise Refusal(f"there is no fresh data from channel {', '.join(missing)}")
        if clipped := self.thrust_names.intersection(measurement.out_of_range):
            raise Refusal(f"channel {', '.join(sorted(clipped))} is at the end of its range")
        for name, latch in self.alarms.latches.items():
            vital = not latch.state.channels or name in self.alarms.invalidating
            if name.startswith("stuck_") and latch.state.active and vital:
                raise Refusal(f"a sensor is stuck ({name})")

    def require_weight_uncertainty(self) -> None:
        if not self.setup.calibration_uncertainties.weights_stated:
            raise Refusal("the configuration does not say how good the loads are: set calibration.weight_uncertainty")

    def require_thruster_off(self, measurement: Measurement) -> None:
        firing = measurement.firing
        if firing:
            raise Refusal("the thruster is firing, by its discharge current: switch it off first")
        if firing is None and self.setup.index_of("discharge_current") >= 0:
            raise Refusal("the discharge current is not known, so the thruster may be firing")

    def require_unloaded(self, measurement: Measurement) -> None:
        """Without a zero the intercept serves, but only a measured table has one."""
        budget, curve = measurement.budget, self.estimator.curve
        range_N, off = curve.highest_N - curve.lowest_N, measurement.firing is False
        if math.isfinite(range_N):
            allowed_N = (LOADED_SHARE_WHEN_OFF if off else LOADED_SHARE) * range_N
        elif self.estimator.baseline is None:
            return
        elif off:  # a stated gain has no range, so the thrust that was seen or planned serves, if there is one
            allowed_N = (
                LOADED_SHARE_OF_THRUST * max(self.zero.evidence.peak_N, self.setup.limits.thrust_N or 0.0) or math.inf
            )
        else:
            allowed_N = 2 * budget.random_N + budget.zero_bias_N
        # The zero's part holds what the stand has shown already, which must not excuse itself.
        explained_N = budget.bias_N - budget.zero_bias_N + budget.random_without_zero_N
        if abs(budget.thrust_N) - explained_N > allowed_N:
            raise Refusal(
                f"the stand shows {quantity(budget.thrust_N, 'N')}, as if the thruster were firing or a weight "
                "were on; if it is truly unloaded, repeat with force"
            )
