"""A configured stand's budget before any measurement."""

import math
from dataclasses import replace
from pathlib import Path

from thrustd.core.errors import Refusal
from thrustd.core.measurement.estimator import ThrustEstimator
from thrustd.core.quantities.display import duration
from thrustd.core.stand.limits import drift_limits
from thrustd.core.uncertainty.gum import combine
from thrustd.core.uncertainty.statistics import student_t
from thrustd.core.zero.evidence import NO_DRIFT, DriftModel
from thrustd.core.zero.tracker import drift_at
from thrustd.daemon.config.loading import Config, design_estimator
from thrustd.daemon.pipeline.persistent_state import PersistentState
from thrustd.daemon.pipeline.records import Json, budget_payload, finite


def stated_payload(estimator: ThrustEstimator, thrust_N: float) -> Json | None:
    """The GUM's table of the stated terms."""
    if not estimator.stated:
        return None
    combined_N, freedom = combine(estimator.stated, thrust_N)
    factor = student_t(freedom, estimator.setup.confidence)
    terms = {
        term.key: {
            "value_N": term.value_N(thrust_N),
            "distribution": term.distribution,
            "sensitivity": term.sensitivity,
            "u_N": term.factor * term.value_N(thrust_N),
            "degrees_of_freedom": finite(term.degrees_of_freedom),
        }
        for term in estimator.stated
    }
    return {
        "terms": terms,
        "u_c_N": combined_N,
        "degrees_of_freedom": finite(freedom),
        "confidence": estimator.setup.confidence,
        "coverage_factor": factor,
        "U_N": factor * combined_N,
    }


def _saved(config: Config, data_dir: Path | None) -> PersistentState:
    """What the stand's daemon has learnt; nothing if it has not run."""
    from thrustd.daemon.checks.storage import folder_in_use, saved_state

    if data_dir and not (data_dir / "state.sqlite").exists():
        raise Refusal(f"{data_dir} holds no saved state: name a stand's data folder")
    return saved_state(data_dir or folder_in_use(config))


def stand_budget(
    config: Config, thrust_N: float, allowed_N: float | None, age_s: float | None, data_dir: Path | None = None
) -> Json:
    """With the stand's saved calibration if its configuration has none, and for an age, with what it has learnt."""
    needed = age_s or config.setup.calibration is None
    return design_budget(config, thrust_N, allowed_N, age_s, _saved(config, data_dir) if needed else None)


def _age_warnings(age_s: float, reach_s: float, assumed_N_s: float) -> list[str]:
    if age_s <= reach_s:
        return []
    known = (
        f"what is known of this stand's zero reaches {duration(reach_s)}"
        if reach_s
        else "nothing is known of this stand's zero"
    )
    rest = (
        "assumed.zero_drift stands in"
        if assumed_N_s
        else 'its drift is left out; state assumed.zero_drift, such as "5 mN/h"'
    )
    return [f"{known}; beyond that, {rest}" if reach_s else f"{known}, so {rest}"]


def design_budget(
    config: Config,
    thrust_N: float,
    allowed_N: float | None = None,
    age_s: float | None = None,
    saved: PersistentState | None = None,
) -> Json:
    """The limits are those that the daemon would enforce; with `allowed_N`, those that it leaves at this thrust.

    With `age_s` it is for a zero of that age, by the assumed drift and any `saved` evidence.
    """
    setup, estimator = config.setup, design_estimator(config)
    saved, warnings = saved or PersistentState(), list(config.notes)
    if setup.calibration is None:
        if not (history := saved.history_for(setup)):
            needs = "give calibration.loads and responses, or a gain, or run thrustd calibrate"
            raise Refusal(f"{config.source}: a budget needs a calibration: {needs}")
        estimator = design_estimator(config, history)
        warnings.append("the configuration has no calibration, so the one that the stand has saved is used")
    if age_s is not None and not 0 <= age_s < math.inf:
        raise Refusal("the zero's age must be a finite time, and not negative")
    model = DriftModel.of(saved.zero_evidence, estimator.repeatability_N)
    zero = drift_at(model, NO_DRIFT, age_s or 0.0, setup.assumed_zero_drift_N_s * (age_s or 0.0))
    budget = estimator.design_budget(thrust_N, zero=zero)
    if not math.isfinite(budget.U_N) or not math.isclose(budget.thrust_N, thrust_N, abs_tol=budget.U_N * 1e-6):
        raise Refusal(f"{config.source}: the calibration curve does not reach that thrust")
    sheet: Json = budget_payload(budget, estimator.term_names) | {"thrust_N": thrust_N}
    position_m, inclination_rad = finite(estimator.limits.position_drift), finite(estimator.limits.inclination_drift)
    uncertainty_N = finite(estimator.limits.uncertainty)
    if allowed_N is not None:
        derived = replace(setup.limits, position_m=None, inclination_rad=None, uncertainty_N=allowed_N)
        (position_m, inclination_rad), uncertainty_N = drift_limits(setup.stand, sheet["terms_N"], derived), allowed_N
    if not setup.corrections:
        del sheet["terms_N"]["corrections"]
    if age_s is None:
        del sheet["terms_N"]["zero_drift"]
    else:
        sheet["zero"] = {"age_s": age_s, "reach_s": model.reach_s}
        warnings += _age_warnings(age_s, model.reach_s, setup.assumed_zero_drift_N_s)
        if uncertainty_N is not None and uncertainty_N < budget.U_N:
            warnings.append("at that age U is more than is allowed: zero more often")
    if not min(estimator.curve.lowest_N, 0.0) <= thrust_N <= estimator.curve.highest_N:
        warnings.append("the thrust is outside the calibrated range")
    limits = {"position_drift_m": position_m, "inclination_drift_rad": inclination_rad, "uncertainty_N": uncertainty_N}
    stated = stated_payload(estimator, thrust_N)
    return {"stand": config.document.name, **sheet, "limits": limits, "stated": stated, "warnings": warnings}
