"""Burns and pulses that the daemon finds by itself, against the simulator's truth and the offline commands."""

import csv
import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from support.brokers import wait_until
from support.campaigns import stop, wait
from support.cli import invoke
from support.daemons import LiveStand
from support.reports import Report
from support.runs import Simulation
from support.schemas import announced, check
from thrustd.daemon.config.loading import load_example
from thrustd.daemon.pipeline.commands import StoppingReport
from thrustd.daemon.pipeline.events import PulseEvent
from thrustd.daemon.results.report.shots import Shots
from thrustd.daemon.results.shots.curve import packed, unpacked
from thrustd.drivers.simulator.scenarios import SCENARIOS

ZEROED = {"measurement": {"zero_on_start": True, "zero_duration": "3 s"}}
FULL_N = 2600e3


def load_cell(folder, scenario="idle", *changes, **options):
    return Simulation(load_example("load_cell", *changes), scenario, folder=folder, **options)


def true_impulse_Ns(simulation, start_s, end_s):
    t_s = np.arange(start_s, end_s, 0.001)
    return np.trapezoid(simulation.stand.sample("true_thrust", t_s), t_s)


def holds(shot, impulse_Ns):
    return abs(shot["impulse_Ns"] - impulse_Ns) < shot["U_impulse_Ns"] < 0.1 * impulse_Ns


def notices(simulation):
    return " ".join(notice["text"] for notice in simulation.of_kind("notice"))


def rows(command, folder, table):
    invoke(command, folder, "--table", table, "--out", out := folder / f"{command}.csv")
    return list(csv.DictReader(out.read_text("utf-8").splitlines()))


def test_each_burn_is_measured_as_offline_and_leads_the_report(tmp_path):
    simulation = load_cell(tmp_path, "burn", ZEROED)
    rate_Hz, source, channels = simulation._instruments["daq"]
    uneven = dict(zip(channels, (1.2, 0.8, 1.04, 0.96), strict=True))
    simulation._instruments["daq"] = rate_Hz, lambda channel, t_s: uneven[channel] * source(channel, t_s), channels
    first, second = stop(simulation.run(46)).of_kind("burn")

    assert (first["number"], second["number"]) == (1, 2) and first["valid"] and not notices(simulation)
    assert holds(first, true_impulse_Ns(simulation, 7, 12)) and holds(second, true_impulse_Ns(simulation, 37, 42))
    assert [cell["share"] for cell in first["cells"].values()] == pytest.approx([0.3, 0.2, 0.26, 0.24], abs=1e-4)
    check(announced(simulation))
    offline = invoke("burn", tmp_path, "--window", "5:15", "--json").json
    assert offline["impulse_Ns"] == pytest.approx(first["impulse_Ns"], rel=2e-4)
    t_s, thrust_N = unpacked(simulation.of_kind("curve")[0])
    assert np.diff(t_s) == pytest.approx(1 / rate_Hz, rel=1e-3)
    assert np.trapezoid(thrust_N, t_s) == pytest.approx(first["impulse_Ns"], rel=1e-3)

    # The stand is lighter by the propellant, which the readings must not pass off as thrust.
    after = next(reading for reading in simulation.readings if reading.t_s > 18)
    assert after.budget.thrust_N < -8e3 and after.budget.high_N > 0 and "zero_moved" in after.warnings

    exported = rows("export", tmp_path, "burns")
    assert [float(row["impulse_Ns"]) for row in exported] == [first["impulse_Ns"], second["impulse_Ns"]]
    assert rows("replay", tmp_path, "burns") == exported
    assert "curve" not in {row["kind"] for row in rows("export", tmp_path, "events")}
    report = Report(tmp_path)
    assert "MN·s Total impulse of burn" in report.head and "cell_1 30.0" in report["burns"]
    assert report.pictures[:2] == ["Burn 1", "Burn 2"]


@pytest.mark.parametrize(
    "levels",
    [
        [(0.03, 1.0)],  # shorter than a reading's window
        [(1, 1.0), (6, 0.2)],  # a boost, and a sustain that is longer than the wait after it
        [(2, 0.5), (2, 1.0), (4, 0.5)],
        [(1, 1.0), (0.15, 0.0), (1, 0.8)],  # a chuff
    ],
)
def test_a_burn_of_any_shape_is_one_burn_even_with_no_zero(tmp_path, levels):
    simulation = load_cell(tmp_path, block_s=0.01 if len(levels) == 1 else 0.05, rates_Hz={"daq": 500})
    wait(simulation, 4, zero_N=0.3 * FULL_N)
    for duration_s, level in levels:
        wait(simulation, duration_s, thrust_N=level * FULL_N)
    (burn,) = wait(simulation, 2.5 + sum(duration_s for duration_s, _ in levels), thrust_N=0.0).of_kind("burn")
    assert holds(burn, true_impulse_Ns(simulation, 3, simulation.now_s)) and burn["valid"]
    simulation.close()


def test_a_motor_that_is_mounted_or_a_calibration_is_no_burn(tmp_path):
    weights = {"weight_uncertainty": "0.5 kN", "weights": {"loads": ["1000 kN", "2000 kN"], "step_duration": "1 s"}}
    simulation = load_cell(tmp_path, "idle", ZEROED, {"calibration": weights}).run(4)
    assert simulation.calibrate()["state"] == "done"
    wait(wait(simulation, 3), 3, zero_N=0.1 * FULL_N)
    wait(wait(simulation, 2, thrust_N=0.7 * FULL_N), 22, thrust_N=0.0)
    (burn,) = stop(simulation).of_kind("burn")
    assert holds(burn, 1.4 * FULL_N) and burn["burn_time_s"] == pytest.approx(2, abs=0.02)


def test_a_clipped_burn_is_invalid_and_one_that_a_stop_cuts_is_told(tmp_path):
    clipped = {"channels": {"cell_2": {"range": ["-100 kN", "400 kN"]}}}
    simulation = load_cell(tmp_path, "burn", clipped).run(39)
    simulation.report(StoppingReport())
    (burn,) = stop(simulation).of_kind("burn")
    assert burn["reasons"] == ["out_of_range_cell_2"] and "from 37.9 s on, and had not come back" in notices(simulation)
    report = Report(tmp_path)
    assert "No valid burn" in report.head and "One burn was marked invalid." in report.warnings


def test_burns_in_quick_succession_are_each_measured(tmp_path):
    simulation = load_cell(tmp_path).run(4)
    for level in (0.5, 1.0, 0.3, 0.8):
        wait(wait(simulation, 0.5, thrust_N=level * FULL_N), 1.5, thrust_N=0.0)
    burns = stop(wait(simulation, 8)).of_kind("burn")
    assert [burn["impulse_Ns"] / FULL_N for burn in burns] == pytest.approx([0.25, 0.5, 0.15, 0.4], rel=0.01)
    assert not any("another event" in text for burn in burns for text in burn["warnings"])


def test_each_pulse_is_measured_once_and_their_mean_leads_the_report(tmp_path):
    config = load_example("torsional", {"measurement": {"pulses": True}, "stand": {"damping": "0.1 kg/s"}})
    simulation = Simulation(config, "pulses", folder=tmp_path, rates_Hz={"lvdt": 20, "gauge": 1}).run(70)
    simulation.report(StoppingReport())
    pulses, kicks_s = stop(simulation).of_kind("pulse"), [kick_s for kick_s, _ in SCENARIOS["pulses"].kicks]
    assert [pulse["start_s"] for pulse in pulses] == pytest.approx(kicks_s, abs=0.02) and not notices(simulation)
    for pulse, kick_s in zip(pulses, kicks_s, strict=True):
        true_Ns = true_impulse_Ns(simulation, kick_s - 1, kick_s + 1)
        assert holds(pulse, true_Ns) and pulse["valid"] and pulse["impulse_Ns"] == pytest.approx(true_Ns, rel=0.01)
    check(announced(simulation))

    offline = invoke("pulses", tmp_path, "--json").json
    mean, U = map(float, re.search(r"(\S+) ± (\S+) µN·s Mean impulse bit of 6 pulses", Report(tmp_path).head).groups())
    assert mean == pytest.approx(1e6 * offline["mean_Ns"], rel=0.002) and 0.7 < U < 0.9
    assert len(exported := rows("export", tmp_path, "pulses")) == 6 and rows("replay", tmp_path, "pulses") == exported


def hobby(folder, force_N, noise_N=0.02, changes=()):
    """80 samples a second in counts of 0.05 N, windows of 1 s, and no working thrust."""
    rng, config = (
        np.random.default_rng(0),
        load_example("load_cell", {"measurement": {"window": "1 s", "rate": "2 Hz"}}, *changes),
    )
    config = replace(config, setup=replace(config.setup, limits=replace(config.setup.limits, thrust_N=None)))

    def counted(_role, t_s, _values):
        return 0.05 * np.round((force_N(t_s) / 1.01102 + rng.normal(0, noise_N, len(t_s))) / 0.05)

    return Simulation(config, "idle", folder=folder, rates_Hz={"daq": 80}, distort=counted, block_s=0.5, chunk_s=30)


def motor(t_s):
    return np.interp(t_s, [0, 0.1, 0.3, 1.8, 2], [0, 20, 10, 10, 0])


def test_a_burn_may_follow_a_zero_or_a_burn_at_once_and_a_stop_may_follow_it(tmp_path):
    simulation = hobby(tmp_path, lambda t_s: motor(t_s - 14) + motor(t_s - 22)).run(8)
    assert simulation.command("zero")["ok"]
    simulation.run(25.5).report(StoppingReport())
    assert [burn["impulse_Ns"] for burn in stop(simulation).of_kind("burn")] == pytest.approx([20, 20], rel=0.01)


@pytest.mark.parametrize(
    ("burning_s", "zeroed", "counted"),
    [((2, 2.3), False, 0), ((1.2, 3), True, 0), ((-1, 6), False, 0), ((4, 7), False, 1)],
)
def test_a_burn_before_the_rest_is_known_is_either_counted_or_told(tmp_path, burning_s, zeroed, counted):
    simulation = hobby(tmp_path, lambda t_s: np.interp(t_s, burning_s, [40, 40], 0, 0), changes=[ZEROED] * zeroed)
    assert len(stop(simulation.run(16)).of_kind("burn")) == counted
    assert notices(simulation).count("more as the run began") == 1 - counted


def test_a_stop_during_the_sustain_gives_no_burn(tmp_path):
    simulation = hobby(tmp_path, lambda t_s: np.interp(t_s, [8, 8.1, 9, 9.1], [0, 40, 40, 8])).run(14)
    simulation.report(StoppingReport())
    assert not stop(simulation).of_kind("burn") and "had not come back" in notices(simulation)


def test_a_flicker_of_the_last_digit_is_not_told(tmp_path):
    simulation = stop(hobby(tmp_path, lambda t_s: 0.05 * (abs(t_s - 9) < 0.01), noise_N=0.0).run(16))
    assert not notices(simulation) and not simulation.of_kind("burn")


@pytest.mark.parametrize("cells", [lambda *_: {"cell": {"share": np.nan}}, lambda *_: 1 / 0])
def test_an_analysis_that_goes_wrong_is_told_and_ends_nothing(tmp_path, monkeypatch, cells):
    monkeypatch.setattr("thrustd.daemon.results.shots.search.cell_shares", cells)
    simulation = stop(hobby(tmp_path, lambda t_s: motor(t_s - 8)).run(17))
    assert not simulation.of_kind("burn") and "the analysis failed" in notices(simulation)


def kicked(folder, kicks):
    def swing_m(role, t_s, values):
        since_s = [(np.maximum(t_s - at_s, 0), size_m) for at_s, size_m in kicks]
        return values + (role == "signal") * sum(m * np.exp(-0.2 * s) * np.sin(np.pi * s) for s, m in since_s)

    config = load_example("torsional", {"measurement": {"pulses": True}})
    return Simulation(config, "idle", folder=folder, rates_Hz={"lvdt": 10, "gauge": 1}, distort=swing_m, block_s=0.5)


def test_a_train_too_fast_to_count_is_told(tmp_path):
    simulation = stop(kicked(tmp_path, [(15 + 0.31 * n, 3e-6) for n in range(60)]).run(32))
    assert not simulation.of_kind("pulse") and notices(simulation).count("If that is a fast train") == 1


def test_a_nudge_stays_out_of_the_reported_mean():
    sizes_Ns = [20.0, 20.0, 1.0, 20.0]
    shots = [{"impulse_Ns": size, "terms_Ns": {"noise": 0.1}, "valid": True, "warnings": []} for size in sizes_Ns]
    found = Shots(SimpleNamespace(events=lambda _: [PulseEvent(9.0 * n, shot) for n, shot in enumerate(shots)]))
    assert found.train.mean_Ns.value == 20 and "one kick was under an eighth" in next(found.cautions())


def test_a_long_curve_keeps_its_extremes():
    thrust_N = np.random.default_rng(1).normal(size=100_003)
    curve = packed(np.arange(len(thrust_N)) / 1000, thrust_N, 1000)
    t_s, kept_N = unpacked(curve)
    assert len(t_s) <= 1000 and curve["group"] == 201 and (np.diff(t_s) > 0).all()
    assert (kept_N.min(), kept_N.max()) == pytest.approx((thrust_N.min(), thrust_N.max()))


def test_the_daemon_publishes_a_burn_outlives_its_analysis_and_holds_it_through_a_restart(tmp_path):
    with LiveStand(tmp_path, example="load_cell") as stand:
        stand.first_reading(lambda reading: reading["seq"] > 20)
        children = psutil.Process(stand.process.pid).children
        wait_until(lambda: [child for child in children() if "shots" in child.cmdline()[-1]])[0].kill()
        stand.rig.override(thrust_N=FULL_N)
        lit = stand.mqtt.wait_for("reading", lambda reading: reading["thrust_N"] > FULL_N / 2)
        stand.mqtt.wait_for("reading", lambda reading: reading["t_s"] > lit["t_s"] + 0.5)
        stand.rig.override(thrust_N=0.0)
        shot = stand.mqtt.state("shot", lambda shot: True)
        assert shot["mean_N"] == pytest.approx(FULL_N, rel=0.02) and "curve" not in shot
        assert stand.stop() == 0
        since = len(stand.mqtt.messages)
        assert stand.start().mqtt.wait_for("shot", since=since) == shot
