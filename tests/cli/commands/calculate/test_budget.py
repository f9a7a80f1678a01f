import contextlib

import tomli_w
from pytest import approx

from support.cli import invoke
from support.scripted import scripted
from thrustd.cli.simulation.demo import demo_config
from thrustd.daemon.store.folder import DataFolder


def test_vf6_is_the_default():
    sheet = invoke("budget", "--thrust", "600 mN", "--json").json
    assert (sheet["thrust_N"], sheet["U_N"]) == (0.6, approx(7.08e-3, abs=5e-6))
    assert sheet["terms_N"]["inclination_drift"] == approx(5.857e-3, abs=1e-6)
    assert sheet["limits"]["position_drift_m"] == approx(2.4e-6)


def test_the_table_is_by_size_and_ends_with_the_limits():
    out = invoke("budget", "--thrust", "100 mN", "--allowed", "7 mN").out
    assert (
        out.index("inclination drift") < out.index("position drift") < out.index("thrust vector") < out.index("7.02 mN")
    )
    assert "3.21 µm" in out and "1.66 arcsec" in out


def test_refusals_name_their_cause():
    assert "the largest is daq" in invoke("budget", "--thrust", "600 mN", "--allowed", "1 mN").err
    outcome = invoke("budget", "--thrust", "600", "--json")
    assert (outcome.code, outcome.out) == (1, "") and "--thrust: 600 needs a unit" in outcome.err


def test_a_thrust_beyond_the_weights_is_warned_of():
    assert "outside the calibrated range" in invoke("budget", "--thrust", "5 N").err


def test_an_age_adds_the_stated_drift_or_what_the_stand_has_learnt(tmp_path):
    def budget(*arguments):
        return invoke("budget", *arguments, "--thrust", "600 mN", "--json").json

    (stated := tmp_path / "stand.toml").write_text(
        tomli_w.dumps(demo_config({"assumed": {"zero_drift": "5 mN/h"}}).tables)
    )
    fresh, aged = budget(stated), budget(stated, "--age", "2 h")
    assert fresh["terms_N"] == budget()["terms_N"] and aged["terms_N"]["zero_drift"] == approx(0.010)
    assert aged["low_N"] == approx(fresh["low_N"] - 0.010)
    assert "nothing is known" in budget("--age", "2 h")["warnings"][0]

    with contextlib.closing(DataFolder(tmp_path / "data")) as folder:
        folder.state.save(scripted(zero_N=lambda t_s: 3e-3 * t_s / 3600).run(1800).persistent.saved())
    learnt = budget("--age", "2 h", "--data-dir", tmp_path / "data")
    assert learnt["terms_N"]["zero_drift"] == approx(0.006, rel=0.1) and not learnt["warnings"]


def test_a_configuration_with_no_calibration_takes_the_saved_one(tmp_path):
    tables = demo_config({"storage": {"folder": "data"}}).tables
    del tables["calibration"]["loads"], tables["calibration"]["responses"]
    (bare := tmp_path / "stand.toml").write_text(tomli_w.dumps(tables))
    assert "or run thrustd calibrate" in invoke("budget", bare, "--thrust", "600 mN").err
    with contextlib.closing(DataFolder(tmp_path / "data")) as folder:
        folder.state.save(scripted().run(1).persistent.saved())
    sheet = invoke("budget", bare, "--thrust", "600 mN", "--json").json
    assert sheet["U_N"] == approx(7.08e-3, abs=5e-6) and "that the stand has saved" in sheet["warnings"][-1]
