"""Zeroing, points and calibration, and what each refuses."""

import copy

import pytest
from pytest import approx

from support.runs import BRISK, Simulation
from thrustd.cli.simulation.demo import demo_config
from thrustd.core.quantities.display import ARCSEC_RAD
from thrustd.daemon.config.loading import load_example
from thrustd.daemon.pipeline.commands import WeightsOffReport

SLOPE_V_N = -0.68355243
TABLE = {"loads": ["0 g", "30 g", "60 g", "90 g"], "responses": ["19 mV", "-182 mV", "-383.3 mV", "-584.3 mV"]}


@pytest.fixture
def idle():
    return Simulation(scenario="idle").run(6)


def lasting(simulation):
    return copy.deepcopy(simulation.persistent.saved("calibrations", "baseline", "weights_may_be_on", "points"))


def refusal(simulation, command, **arguments):
    before = lasting(simulation)
    reply = simulation.command(command, **arguments)
    assert not reply["ok"] and lasting(simulation) == before
    return reply["error"]


def test_a_zero_absorbs_drift_and_clears_no_latch(idle):
    idle.stand.override(6, tilt_rad=4 * ARCSEC_RAD)
    assert idle.run(12).readings[-1].budget.thrust_N == approx(11.7e-3, abs=0.5e-3)
    assert idle.command("zero")["ok"]
    last = idle.run(idle.now_s + 1).readings[-1]
    assert (last.budget.thrust_N, last.inclination_drift_rad) == (
        approx(0, abs=0.5e-3),
        approx(0, abs=0.1 * ARCSEC_RAD),
    )
    assert last.reasons == ("inclination_drift",) and not idle.latch("inclination_drift").active


@pytest.mark.parametrize("command", ["zero", "calibrate", "signs"])
def test_refused_while_firing(command):
    assert "firing" in refusal(Simulation().run(12), command)


def test_ignition_during_a_zero_fails_it(idle):
    idle.stand.override(8, thrust_N=0.6)
    assert "firing" in refusal(idle, "zero", force=True)


def test_a_zero_at_the_start_that_is_cut_short_is_told():
    simulation = Simulation(scenario="idle").run(2)
    simulation.silent.add("laser")
    (notice,) = simulation.run(6).of_kind("notice")
    assert notice["text"] == "No zero was taken at the start: there is no fresh data from channel laser"


def test_a_weight_left_on_is_not_zeroed_away(idle):
    idle.stand.override(6, weight_N=0.2)
    assert "a weight were on" in refusal(idle.run(10), "zero")


@pytest.mark.parametrize("command", ["zero", "calibrate", "point"])
def test_refused_with_a_stale_sensor(idle, command):
    idle.silent.add("laser")
    assert "no fresh data from channel laser" in refusal(idle.run(8), command)


def test_a_second_operator_is_told_of_the_first(idle):
    assert idle.command("calibrate", manual=True, operator="first shift")["ok"]
    for command in ("zero", "point", "calibrate"):
        assert "started by first shift" in refusal(idle, command)


def test_a_point_is_on_minus_off_with_its_budget():
    simulation = Simulation().run(11)
    point = simulation.command("point", label="600 V")["result"]
    assert point["thrust_N"] == approx((point["on_response"] - point["off_response"]) / SLOPE_V_N)
    assert point["low_N"] < 0.6 < point["high_N"] and point["valid"]
    assert (point["high_N"] - point["thrust_N"]) - (point["thrust_N"] - point["low_N"]) == approx(0.366e-3, abs=1e-6)
    assert point["isp_s"] == approx(2756, abs=point["U_isp_s"])
    assert simulation.of_kind("point") == [point]


def test_a_point_waits_out_the_ignition():
    point = Simulation().run(7).command("point", force=True)["result"]
    assert point["start_s"] >= 8 and point["valid"] and point["thrust_N"] == approx(0.6, abs=0.5e-3)


def test_a_point_taken_while_latched_says_so():
    point = Simulation(scenario="tilt").run(25).command("point")["result"]
    assert (point["valid"], point["latched"]) == (False, ["inclination_drift"])


def test_a_point_needs_a_firing_and_a_zero(idle):
    assert "not firing" in refusal(idle, "point")
    assert "zero first" in refusal(Simulation(demo_config({"measurement": {"zero_on_start": False}})).run(12), "point")


@pytest.mark.parametrize("pattern", ["up_down", "load_unload"])
def test_a_calibration_finds_the_slope_under_a_drifting_zero(pattern):
    def drifting(role, t_s, values):
        return 1.01 * values + 2e-5 * t_s if role == "signal" else values

    simulation = Simulation(scenario="idle", distort=drifting).run(6)
    result = simulation.calibrate(pattern=pattern)["result"]
    assert result["slope"] == approx(1.01 * SLOPE_V_N, rel=5e-4)
    assert result["checks"]["slope_change"] == approx(0.01, abs=5e-4)
    assert result["residual_sd_N"] < 0.2e-3 and result["baseline"]["means"].keys() >= {"laser", "tilt"}
    assert simulation.of_kind("alarm") == [] and simulation.persistent.totals.impulse_Ns == 0
    assert all("calibrating" in reading.reasons for reading in simulation.readings if 6 < reading.t_s < 40)


@pytest.mark.parametrize("ahead_s", [0.04, 0.05, 0.06])
def test_a_steps_transient_does_not_pass_for_noise(ahead_s):
    """At these moments the first window's rise and overshoot nearly cancel."""
    simulation = Simulation(demo_config(BRISK), "idle", rates_Hz={"daq": 22.2}).run(6)
    result = simulation.calibrate(ahead_s=ahead_s, loads=["40 g", "80 g"])["result"]
    assert result["slope"] == approx(SLOPE_V_N, rel=3e-4) and result["checks"]["hysteresis"] < 5e-4


def lagging():
    heaviest = [0.0]

    def true_load_N(load_N):
        heaviest[0] = max(heaviest[0], load_N)
        return load_N + 0.01 * (0 < load_N < heaviest[0])

    return true_load_N


@pytest.mark.parametrize(
    ("true_load_N", "fault"),
    [
        (lambda F: F + 0.1 * F * (0.8233 - F), "linearity"),
        (lagging(), "hysteresis"),
        (lambda F: 1.05 * F, "slope change"),
    ],
)
def test_a_failed_calibration_leaves_the_old_one(idle, true_load_N, fault):
    before = lasting(idle)
    assert fault in idle.calibrate(true_load_N)["error"]
    assert lasting(idle) == before and idle.pipeline.estimator.curve.linear == approx(SLOPE_V_N)


def test_a_changed_slope_can_be_accepted_on_purpose(idle):
    assert idle.calibrate(lambda F: 1.05 * F, force=True)["result"]["starts_series"]


def test_too_few_distinct_loads_are_refused(idle):
    assert "distinct loads" in refusal(idle, "calibrate", loads=["10 g", "10 g", "0 g"])


def test_an_aborted_automatic_calibration_asks_for_the_weights_off(idle):
    before = lasting(idle)
    assert idle.command("calibrate")["result"]["automatic"] and idle.persistent.weights.may_be_on
    assert idle.command("abort")["ok"] and idle.of_kind("weights_off") == [{}]
    assert "weight may still be on" in refusal(idle, "zero")
    idle.report(WeightsOffReport(error=None))
    assert lasting(idle) == before


def test_a_late_report_of_an_earlier_release_says_nothing_of_the_next_calibration(idle):
    idle.command("calibrate")
    idle.report(WeightsOffReport(error=None))
    assert idle.command("abort")["ok"] and idle.run(8).readings[-1].reasons == ("calibrating",)


def test_weights_that_will_not_come_off_are_alarmed(idle):
    idle.command("calibrate")
    idle.command("abort")
    idle.report(WeightsOffReport(error="no answer"))
    assert set(idle.run(8).readings[-1].reasons) == {"calibration_weights", "calibrating"}


def test_repeatability_comes_from_the_history_once_there_is_enough(idle):
    stated = idle.pipeline.estimator.curve.slope_sd
    for count, gain in enumerate((1.0, 1.004, 0.996, 1.004, 0.996), 1):
        idle.calibrate(lambda F, gain=gain: gain * F)
        assert idle.pipeline.estimator.curve.slope_sd == approx(stated if count < 5 else 0.004, rel=0.05)


def test_a_table_is_imported_and_keeps_the_zero(idle):
    zero = idle.persistent.baseline.response
    assert idle.command("import_calibration", **TABLE)["result"]["slope"] == approx(-0.6834, abs=2e-4)
    assert idle.persistent.baseline.response == zero


def test_a_table_is_pooled_with_the_one_in_force_whatever_its_zero(idle):
    shifted = [f"{float(text.split()[0]) + 50} mV" for text in TABLE["responses"]]
    result = idle.command("import_calibration", loads=TABLE["loads"], responses=shifted, pool=True)["result"]
    assert len(result["loads_N"]) == 12 and result["residual_sd_N"] < 0.7e-3


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (TABLE | {"loads": ["0 g", "30 g"]}, "2 loads but 4 responses"),
        (TABLE | {"responses": ["1 m"] * 4}, "wrong kind of unit"),
        (TABLE | {"loads": ["5 g"] * 4}, "distinct"),
        (TABLE | {"loads": ["0 N", "3e200 N", "6e200 N", "8e200 N"], "force": True}, "of a size from"),
    ],
)
def test_a_bad_table_is_refused(idle, table, cause):
    assert cause in refusal(idle, "import_calibration", **table)


@pytest.mark.parametrize(
    ("push", "signs"),
    [({"tilt_rad": 1.5e-5}, {"tilt": -1, "electrolytic": 1}), ({"null_offset_m": -4e-6}, {"laser": 1, "lvdt": -1})],
)
def test_signs_are_found_from_a_push_by_hand(push, signs):
    def reversed_sensors(role, t_s, values):
        return -values if role in ("inclination", "position_check") else values

    simulation = Simulation(scenario="idle", distort=reversed_sensors).run(6)
    assert "no sensor has clearly moved" in refusal(simulation, "signs")
    simulation.stand.override(6, **push)
    found = simulation.run(12).command("signs")["result"]["channels"]
    assert {name: channel["sign"] for name, channel in found.items()} == signs


def test_loads_of_no_stated_uncertainty_are_refused():
    calibration = dict.fromkeys(("loads", "responses", "weights", "weight_uncertainty"))
    gain = {"gain": "-1.463 N/V", "gain_uncertainty": "1 %"}
    simulation = Simulation(demo_config({"calibration": calibration | gain}), "idle").run(6)
    assert "weight_uncertainty" in refusal(simulation, "calibrate", loads=["10 g", "20 g"])
    assert "weight_uncertainty" in refusal(simulation, "import_calibration", **TABLE)


def test_a_calibration_does_not_start_on_a_leaning_stand(idle):
    idle.stand.override(6, tilt_rad=4 * ARCSEC_RAD)
    assert "inclination_drift holds" in refusal(idle.run(12), "calibrate")


def test_a_creeping_free_stand_is_not_zeroed():
    def creep(role, t_s, values):
        return values + (role == "signal") * 8e-7 * t_s

    simulation = Simulation(load_example("displacement"), "idle", distort=creep).run(10)
    assert "did not settle" in refusal(simulation, "zero", duration_s=1.0, force=True)


def test_a_forgotten_weight_is_told_at_once(idle):
    assert "hardly moved at step 3" in idle.calibrate(lambda F: min(F, 0.2779))["error"]


def test_a_step_is_asked_for_again_after_a_slip(idle):
    slips = iter([0, 0.2779, 0.2779])
    result = idle.calibrate(lambda load_N: next(slips, load_N))["result"]
    (again,) = (step for step in idle.of_kind("procedure") if "problem" in step)
    assert (again["step"], again["attempt"], again["state"]) == (3, 2, "waiting") and "hardly moved" in again["problem"]
    assert result["slope"] == approx(SLOPE_V_N, rel=1e-3)


def test_the_operator_goes_back_to_a_step_that_had_the_wrong_weight(idle):
    asked = []

    def hang(load_N):
        asked.append(round(load_N, 2))
        if len(asked) == 3:
            name = idle.of_kind("procedure")[-1]["id"]
            assert "has not been reached" in idle.command("repeat", procedure=name, step=4)["error"]
            idle.send("repeat", procedure=name, step=2)
        return 0.35 if len(asked) == 2 else load_N

    assert idle.calibrate(hang)["result"]["slope"] == approx(SLOPE_V_N, rel=1e-3)
    assert asked[:5] == [0, 0.28, 0.55, 0.28, 0.55]


def test_a_weight_forgotten_at_the_last_step_is_not_forgotten(idle):
    loads_N = iter([0, 0.2779, 0.5492, 0.8233, 0.8233, 0.5492, 0.2779, 0.2779])
    assert "step 8" in idle.calibrate(lambda _: next(loads_N, 0.2779))["error"]
    assert idle.run(idle.now_s + 5).readings[-1].reasons == ("calibrating",)
