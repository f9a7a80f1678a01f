import numpy as np
import pandas as pd
import pytest
import tomli_w
from pytest import approx

from support.cli import invoke
from support.runs import BRISK, Simulation
from support.zero_drift import coverage_by_age, unloaded_readings, width_over_error
from thrustd.cli.simulation.demo import demo_config
from thrustd.core.measurement.averaging_interval import AveragingInterval

PUBLISHED_N = 108.55e-6


def replayed(tmp_path, *arguments):
    summary = invoke("replay", *arguments, "--out", tmp_path / "out.csv", "--json").json
    return pd.read_csv(tmp_path / "out.csv"), summary


def written(tmp_path, *changes):
    (path := tmp_path / "stand.toml").write_text(tomli_w.dumps(demo_config(*changes).tables))
    return path


def test_a_real_swinging_stand(tmp_path, real_data):
    flags = "--unit", "mm", "--gain", "9.0694 uN/um", "--zero", "0:150"
    table, summary = replayed(tmp_path, real_data / "pendulum-step-ringdown.txt", *flags)
    after = table[table.t_s >= 178]
    assert table[table.t_s >= 190].thrust_N.mean() == approx(PUBLISHED_N, rel=0.02)
    assert (after.thrust_N / PUBLISHED_N - 1).abs().max() < 0.35
    assert ((after.low_N <= PUBLISHED_N) & (after.high_N >= PUBLISHED_N)).mean() > 0.95
    assert "gain's own uncertainty" in summary["warnings"][0]


@pytest.fixture
def eventful(tmp_path):
    simulation = Simulation(scenario="tilt", folder=tmp_path / "data").run(24)
    simulation.command("reset", alarm="inclination_drift", occurrence=1)
    simulation.command("point")
    simulation.silent.add("laser")
    simulation.run(40).close()
    return simulation


def test_a_run_gives_the_readings_and_alarms_that_it_gave(tmp_path, eventful):
    _, summary = replayed(tmp_path, tmp_path / "data")
    assert invoke("export", tmp_path / "data", "--out", tmp_path / "live.csv").code == 0
    assert (tmp_path / "out.csv").read_bytes() == (tmp_path / "live.csv").read_bytes()
    live = [{"t_s": event.t_s, **event.data} for event in eventful.events if event.kind == "alarm"]
    assert summary["alarms"] == live and len(live) == 4


def test_steps_that_an_earlier_release_took_too_soon_are_taken_as_it_did(tmp_path, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(AveragingInterval, "still_settling", lambda *_: False)
        simulation = Simulation(demo_config(BRISK), "idle", rates_Hz={"daq": 22.2}, folder=tmp_path / "data").run(6)
        assert simulation.calibrate(ahead_s=0.05, loads=["40 g", "80 g"])["result"]["checks"]["hysteresis"] > 1e-3
        simulation.run(simulation.now_s + 2).close()
    table, summary = replayed(tmp_path, tmp_path / "data")
    assert summary["warnings"] == [] and table.thrust_N.iloc[-1] == approx(simulation.readings[-1].budget.thrust_N)


def test_a_zero_that_had_all_but_settled_at_its_deadline_is_refused_again(tmp_path):
    def creeping(role, t_s, values):
        return values + (role == "signal") * 0.01 * np.clip(t_s - 6, 0, 10)

    config = demo_config(BRISK, {"calibration": {"weights": {"settle_timeout": "10 s"}}})
    simulation = Simulation(config, "idle", rates_Hz={"daq": 22.2}, folder=tmp_path / "data", distort=creeping).run(6)
    simulation.send("zero", force=True)
    simulation.run(16).stand.override(16.38, zero_N=0.4)
    simulation.run(21).close()
    assert "did not settle" in simulation.of_kind("reply")[-1]["error"]
    table, _ = replayed(tmp_path, tmp_path / "data")
    assert table.thrust_N.iloc[-1] == approx(simulation.readings[-1].budget.thrust_N)


def test_a_run_is_judged_again_under_another_configuration(tmp_path, eventful):
    table, _ = replayed(tmp_path, tmp_path / "data", written(tmp_path, {"measurement": {"correct_drift": True}}))
    assert table[table.t_s.between(17, 21)].thrust_N.to_numpy() == approx(0.6, abs=1e-3)


def test_columns_are_matched_to_a_configurations_channels(tmp_path):
    t_s = np.arange(0, 40, 0.05)
    noise = np.random.default_rng(1).normal(0, 0.01, (2, len(t_s)))
    shunt_mV, tilt_arcsec = 19.1 - 410.13 * (t_s > 15) + noise[0], 4.0 * (t_s > 30) + noise[1]
    pd.DataFrame({"t (s)": t_s, "tilt (arcsec)": tilt_arcsec, "shunt (mV)": shunt_mV}).to_csv(
        tmp_path / "a.csv", index=False
    )
    table, summary = replayed(tmp_path, tmp_path / "a.csv", written(tmp_path), "--zero", "0:12")
    steady = table[table.t_s.between(20, 29)]
    assert steady.thrust_N.to_numpy() == approx(0.6, abs=1e-4) and steady.valid.all()
    assert "position_drift" in steady.assumed.iloc[0] and "laser" in summary["warnings"][0]
    assert [alarm["name"] for alarm in summary["alarms"]] == ["inclination_drift"]


@pytest.fixture
def gappy(tmp_path):
    t_s = np.concatenate([np.arange(-5, 30, 0.02), np.arange(40, 60, 0.02)])
    force_N = 2.0 * (t_s > 15) + np.random.default_rng(2).normal(0, 0.01, len(t_s))
    pd.DataFrame({"time (s)": t_s, "force (N)": force_N}).to_csv(tmp_path / "gappy.csv", index=False)
    return tmp_path / "gappy.csv"


def test_a_gap_is_invalid_and_what_follows_is_not(tmp_path, gappy):
    table, summary = replayed(tmp_path, gappy, "--gain-uncertainty", "1 %")
    assert table[table.t_s.between(32, 40)].thrust_N.isna().all()
    late = table[table.t_s > 42]
    assert late.valid.all() and late.term_calibration_load_N.to_numpy() == approx(0.02, rel=0.01)
    assert "no --zero was given" in summary["warnings"][0]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--zero", "0:2"], "give a longer --zero"),
        (["--zero", "100:200"], "outside the recording"),
        (["--unit", "mm"], "--gain"),
        (["--gain", "1 N/V"], "--gain:"),
        (["--window", "1 ms"], "two samples or more"),
        (["--out", "out.xlsx"], ".csv or .parquet"),
    ],
)
def test_refusals(gappy, flags, message):
    outcome = invoke("replay", gappy, *flags)
    assert outcome.code == 1 and message in outcome.err


def test_the_input_is_never_overwritten(gappy):
    assert "would overwrite the input" in invoke("replay", gappy, "--out", gappy).err


def test_real_unloaded_recordings_hold_zero_as_it_ages(tmp_path, real_data):
    readings = [unloaded_readings(file, tmp_path / "out.csv") for file in sorted((real_data / "zero-drift").iterdir())]
    ratios = list(map(width_over_error, readings))
    assert min(coverage_by_age(readings)) >= 0.9 and np.median(ratios) <= 4


def test_a_real_point_between_two_zeros_holds_both_readings_of_it(tmp_path, real_data):
    flags = real_data / "zero-drift/off-on-off.txt", "--unit", "mm", "--gain", "1 N/um", "--point", "400:600"
    flags += "--zero", "300:360", "--zero", "640:700"
    (point,) = replayed(tmp_path, *flags, "--table", "points")[0].itertuples()
    assert -10 < point.low_N < -9.28 and -8.06 < point.high_N < -7.4 and point.live_thrust_N == approx(-8.06, abs=0.05)
    live, final = (replayed(tmp_path, *flags, *more)[0] for more in ([], ["--final"]))
    assert final.live_thrust_N.equals(live.thrust_N)
    assert final[final.t_s.between(400, 600)].thrust_N.mean() == approx(point.thrust_N, abs=0.02)
    for table in (live, final):
        zeroing = table[table.t_s.between(645, 695)]
        assert (zeroing.low_N < 0).all() and (zeroing.high_N > 0).all()
    assert "zero_moved" in live[live.t_s > 645].warnings.iloc[0]


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--zero", "0:20", "--zero", "10:30"], "--zero 10:30 overlaps --zero 0:20"),
        (["--zero", "0:20", "--point", "15:40"], "overlaps --point 15:40"),
        (["--zero", "0:20", "--point", "30:31"], "give a longer --point"),
        (["--zero", "0:20", "--point", "70:80"], "--point lies outside the recording"),
        (["--zero", "0:20", "--range", "0:1"], "within a zero, channel signal is at the end of its range"),
        (["--table", "raw"], "no table 'raw'"),
    ],
)
def test_spans_that_cannot_serve(tmp_path, flags, said):
    t_s = np.arange(0, 60, 0.05)
    pd.DataFrame({"t (s)": t_s, "F (N)": np.random.default_rng(0).normal(size=len(t_s))}).to_csv(
        tmp_path / "in.csv", index=False
    )
    assert said in invoke("replay", tmp_path / "in.csv", *flags).err


def test_a_zero_within_a_firing_is_refused_and_one_after_it_alone_says_so(tmp_path):
    t_s = np.arange(0, 120, 0.1)
    lit, noise = (t_s > 30) & (t_s < 80), np.random.default_rng(0).normal(0, 2e-4, len(t_s))
    columns = {"t (s)": t_s, "shunt (V)": 0.0192 - 0.0684 * lit + noise, "discharge_current (A)": 10.0 * lit}
    pd.DataFrame(columns).to_csv(tmp_path / "in.csv", index=False)
    arguments = tmp_path / "in.csv", written(tmp_path), "--point", "40:55"
    assert "the thruster is firing" in invoke("replay", *arguments, "--zero", "0:20", "--zero", "60:75").err
    (point,) = replayed(tmp_path, *arguments, "--zero", "90:110")[1]["points"]
    assert point["warnings"] == ["no_opening_zero"] and point["thrust_N"] == approx(0.1, abs=3e-4)
