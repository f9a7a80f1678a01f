"""No wrong number passes as valid, and no good one is locked out."""

import numpy as np
import pytest
from pytest import approx

from support.campaigns import wait
from support.runs import Simulation
from support.scripted import SLOPE_V_N, between, half_width_N, holds, scripted
from thrustd.cli.simulation.demo import demo_config
from thrustd.core.quantities.display import ARCSEC_RAD
from thrustd.daemon.config.loading import load_example

NO_CURRENT = {"channels": {"discharge_current": None, "discharge_voltage": None}}


def on(wanted, change):
    """A distortion of one role's values."""
    return lambda role, t_s, values: change(t_s, values) if role == wanted else values


def pendulum(*changes, **options):
    simulation = Simulation(load_example("displacement", *changes), "idle", **options).run(8)
    assert simulation.command("zero")["ok"]
    return simulation.run(30)


def valid(readings):
    return [reading for reading in readings if not reading.reasons]


@pytest.mark.parametrize(
    ("stop_m", "noise_m", "stated"),
    [(5.262e-3, 0, False), (5.262e-3, 3e-7, True), (5.36e-3, 0, False)],
    ids=["clipped", "on a stop, with the sensor's noise", "only the swing is clipped"],
)
def test_a_pendulum_on_its_stop(stop_m, noise_m, stated):
    def stopped(t_s, values):
        swing_m = 4e-5 * np.sin(2 * np.pi * 0.8 * t_s) * (t_s > 30)
        return np.minimum(values + swing_m, stop_m) + np.random.default_rng(0).normal(0, noise_m, len(t_s))

    changes = {"channels": {"laser": {"range": ["4.7 mm", "5.262 mm"]}}} if stated else {}
    simulation = wait(pendulum(changes, distort=on("signal", stopped)), 20, thrust_N=0.070)
    assert all("out_of_range_laser" in reading.reasons for reading in between(simulation, 34))
    assert all(holds(reading, 0.070) for reading in valid(between(simulation, 31)))
    assert "channel laser is at the end of its range" in simulation.command("point")["error"]
    assert not wait(simulation, 30, thrust_N=0.040).readings[-1].reasons


@pytest.mark.parametrize("stated", [{}, {"range": ["-1 V", "6 V"]}, {"range": ["-100 kN", "600 kN"]}], ids=str)
def test_one_clipped_load_cell(stated):
    simulation = Simulation(load_example("load_cell", {"channels": {"cell_2": stated}}), "idle", block_s=0.02).run(1)
    feed = simulation.pipeline.feed

    def clipping(t_s, name, block):
        feed(t_s, name, block._replace(value=np.where(block.channel == 1, np.minimum(block.value, 6.0), block.value)))

    simulation.pipeline.feed = clipping
    assert simulation.command("zero")["ok"] and not wait(simulation, 2, thrust_N=2.0e6).readings[-1].reasons
    since_s = simulation.now_s
    assert wait(simulation, 2, thrust_N=2.6e6).readings[-1].reasons == ("out_of_range_cell_2",)
    assert all(holds(reading, 2.6e6) for reading in valid(between(simulation, since_s + 0.15)))


def test_a_quiet_sensor_that_rests_on_one_count_is_not_clipped():
    simulation = wait(pendulum(distort=on("signal", lambda t_s, values: np.round(values, 6))), 60, thrust_N=0.050)
    assert not any("out_of_range_laser" in reading.reasons for reading in simulation.readings)


def test_a_dead_inclinometers_last_mean_is_not_trusted():
    simulation = Simulation(demo_config({"instruments": {"inclinometer": {"stale_after": "60 s"}}}), "idle").run(10)
    simulation.silent.add("inclinometer")
    wait(wait(simulation, 1), 20, tilt_rad=10 * ARCSEC_RAD)
    assert all(holds(reading, 0) for reading in valid(between(simulation, 8)))
    assert all("no_data_tilt" in reading.reasons for reading in between(simulation, 11.2))


def test_a_throttle_ramp_is_unsettled_and_latches_nothing():
    simulation = wait(pendulum(), 20, thrust_N=0.020)
    for step in range(1, 201):
        wait(simulation, 0.1, thrust_N=0.020 + 0.020 * step / 200)
    simulation.run(90)
    assert all(reading.reasons == ("unsettled",) for reading in between(simulation, 53, 70))
    assert all(not reading.reasons and holds(reading, 0.040) for reading in between(simulation, 77))
    assert not simulation.of_kind("alarm") and half_width_N(simulation.readings[-1]) < 1e-3


def test_after_a_tilt_the_advised_zero_is_the_way_out():
    simulation = wait(pendulum(), 30, tilt_rad=10 * ARCSEC_RAD)
    assert "take a new zero" in simulation.of_kind("alarm")[-1]["message"]
    zero = simulation.command("zero")["result"]
    assert zero["zero_movement_N"] < 3e-4
    for name in wait(simulation, 10).pipeline.alarms.latched:
        assert simulation.command("reset", alarm=name, occurrence=1)["ok"]
    last = wait(simulation, 30, thrust_N=0.040).readings[-1]
    assert not last.reasons and holds(last, 0.040) and half_width_N(last) < 1e-3


@pytest.mark.parametrize(("on_s", "every_s", "thrust_N"), [(0.02, 0.5, 2.5e6), (0.06, 0.35, 2e6), (1.3, 3, 1e6)])
def test_the_total_holds_bursts_and_pulses(on_s, every_s, thrust_N):
    def pulses(t_s, values):
        return values + thrust_N / 1.01102 * ((t_s > 10) & (t_s < 10 + 10 * every_s) & ((t_s - 10) % every_s < on_s))

    options = {"rates_Hz": {"daq": 1000.0}, "block_s": 0.05, "distort": on("signal", pulses)}
    simulation = Simulation(load_example("load_cell"), "idle", **options).run(1)
    assert simulation.command("zero")["ok"]
    totals, true_Ns = simulation.run(12 + 10 * every_s).persistent.totals, 10 * on_s * thrust_N
    assert abs(totals.impulse_Ns - true_Ns) < min(totals.U_impulse_Ns, 0.005 * true_Ns)


def test_noise_passes_for_firing_under_a_hundredth_of_the_time():
    simulation = Simulation(load_example("load_cell", {"measurement": {"zero_on_start": True}}), "idle").run(120)
    assert simulation.persistent.totals.firing_s < 1.2


def test_faint_bursts_are_counted():
    simulation = scripted(NO_CURRENT).run(100)
    faint_N = 1.6 * half_width_N(simulation.readings[-1])
    for _ in range(10):
        wait(wait(simulation, 6, thrust_N=faint_N), 30, thrust_N=0.0)
    totals = simulation.persistent.totals
    assert (totals.firing_s, totals.impulse_Ns) == approx((60, 60 * faint_N), rel=0.1)


def test_a_thrust_within_the_interval_is_within_the_totals_uncertainty():
    simulation = wait(Simulation(demo_config(NO_CURRENT), "idle").run(8), 100, thrust_N=1.5e-3)
    totals = simulation.persistent.totals
    assert totals.impulse_Ns == approx(0.15, abs=totals.U_impulse_Ns + 0.01) and totals.U_impulse_Ns < 0.4


def test_a_flow_glitch_is_left_out_and_counted():
    glitch = on("anode_flow", lambda t_s, values: np.where(np.abs(t_s - 20.05) < 0.01, 20.0, values))
    simulation, clean = Simulation(distort=glitch).run(40), Simulation().run(40)
    totals = simulation.persistent.totals
    assert (totals.flow_glitches, clean.persistent.totals.flow_glitches) == (1, 0)
    assert totals.propellant_kg == approx(clean.persistent.totals.propellant_kg, rel=1e-3)


def powers(distort, until_s):
    readings = between(Simulation(distort=distort).run(until_s), 12)[::10]
    return np.array([(each.performance.power_W, each.performance.U_power_W) for each in readings]).T


def test_power_has_its_noise():
    random = np.random.default_rng(0)
    power_W, U_W = powers(on("discharge_current", lambda t_s, values: random.normal(values, 1.0)), 160)
    assert np.mean(np.abs(power_W - 600 * 20.8) <= U_W) > 0.9 and np.median(U_W) < 4 * power_W.std()


def test_pulsed_power_is_the_mean_of_the_product():
    def pulsed(role, t_s, values):
        return values * (t_s % 0.2 < 0.1) if role.startswith("discharge") else values

    power_W, _ = powers(pulsed, 20)
    assert power_W == approx(600 * 20.8 / 2, rel=0.005)


def test_a_term_of_full_scale_does_not_shrink_with_the_reading():
    config = load_example("load_cell", {"stand": {"full_scale": "4 MN"}, "terms": {"linearity": {"value": "0.3 % FS"}}})
    (term,) = (term for term in config.setup.terms if term.name == "linearity")
    assert term.value_N(1e5) == term.value_N(2e6) == approx(12e3)


def counts(level, noise, until_s=120):
    """The reasons that a sensor of whole counts is given, from 40 s on."""
    random = np.random.default_rng(0)
    simulation = pendulum(
        distort=on(
            "signal",
            lambda t_s, _: 5e-3 + 1e-6 * level(t_s, np.round(random.normal(0, noise, len(t_s)) + 0.5 * (t_s < 30))),
        )
    )
    return {reason for reading in between(simulation.run(until_s), 60) for reason in reading.reasons}


@pytest.mark.parametrize(
    "level",
    [
        lambda t_s, noise: np.minimum(np.round(np.clip(t_s - 30, 0, 20) * 17.5) + noise, 262),
        lambda t_s, noise: np.where(np.abs(t_s - 2) < 0.03, 400, np.minimum(350 * (t_s > 30) + noise, 262)),
    ],
    ids=["reached slowly", "below an earlier spike"],
)
def test_a_stop_that_nobody_stated(level):
    assert "out_of_range_laser" in counts(level, 1.0)


def test_a_sensor_between_two_counts_may_come_to_rest_on_one():
    assert "out_of_range_laser" not in counts(lambda t_s, noise: 200 * (t_s > 30) + noise, 0.12)


def test_an_absurd_flow_stays_out_though_it_lasts():
    glitch = on("anode_flow", lambda t_s, values: np.where(np.abs(t_s - 21) < 1, 20.0, values))
    totals = Simulation(distort=glitch).run(40).persistent.totals
    assert totals.flow_glitches == 20 and totals.propellant_kg == approx(
        22.2e-6 * (32 - totals.flow_missing_s), rel=0.01
    )


def test_small_pulses_of_current_are_a_firing():
    def pulsed(role, t_s, values):
        lit = (t_s > 10) & (t_s % 0.5 < 0.05)
        return values + lit * {"discharge_current": 0.8, "signal": SLOPE_V_N * 0.1}.get(role, 0.0)

    simulation = Simulation(scenario="idle", distort=pulsed).run(50)
    assert simulation.persistent.totals.impulse_Ns == approx(0.4, rel=0.03)
    assert not any("zero_moved" in reading.warnings for reading in simulation.readings)
