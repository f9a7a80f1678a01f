"""pulses as a user meets it. The stand has a stiffness of 2 µN/µm."""

import math
import shlex
from importlib.resources import files

import numpy as np
import pytest

from support.cli import invoke
from support.pendulums import kicked
from support.traces import write_trace

# Side by side, several workers would each compile the pendulum's kernels.
pytestmark = pytest.mark.xdist_group("pulses")

GAIN = ("--gain", "2 uN/um")


def recorded(path, times_s, sizes_uNs, period_s=2.0, damping=0.02, unit="um"):
    periods = np.array(times_s) / period_s
    t, force = kicked(
        np.random.default_rng(1), periods, np.array(sizes_uNs) / 100, periods[-1] + 8, damping, noise=0.003
    )
    return write_trace(path, t * period_s, force * 100 / period_s / 2, unit)


@pytest.fixture(scope="module")
def train(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("train") / "train.csv", [10, 19, 28.5, 37], [96, 100, 104, 100])


def test_bits_their_mean_and_the_figures_of_merit(train):
    shots = ("--mass-loss", "10 mg +- 3 %", "--shots", 1000, "--shot-energy", "5 J +- 2 %")
    found = invoke("pulses", train, *GAIN, "--gain-uncertainty", "1 %", *shots, "--json").json
    assert [p["impulse_Ns"] for p in found["pulses"]] == pytest.approx([96e-6, 100e-6, 104e-6, 100e-6], rel=0.004)
    assert [p["time_s"] for p in found["pulses"]] == pytest.approx([10, 19, 28.5, 37], abs=0.01)
    assert found["pulses"][1]["U_Ns"] == pytest.approx(1e-6, rel=0.06)
    assert found["scatter_Ns"] == pytest.approx(3.27e-6, rel=0.05)
    share = found["U_mean_Ns"] / found["mean_Ns"]
    assert (found["isp_s"], found["efficiency"]) == pytest.approx((1019.7, 0.1), rel=0.004)
    assert found["U_isp_s"] / found["isp_s"] == pytest.approx(math.hypot(share, 0.03))
    assert found["U_efficiency"] / found["efficiency"] == pytest.approx(math.hypot(2 * share, 0.03, 0.02))
    assert not found["warnings"]


def test_a_window_the_table_and_the_plot(train, tmp_path):
    outcome = invoke("pulses", train, *GAIN, "--window", "15:30", "--plot", tmp_path / "plot.svg")
    assert "19.00 s" in outcome.out and "28.50 s" in outcome.out and "37.00 s" not in outcome.out
    assert "--gain-uncertainty" in outcome.err
    assert "shot-to-shot scatter" in (tmp_path / "plot.svg").read_text("utf-8")


def test_haags_fast_train(tmp_path):
    path = recorded(tmp_path / "fast.csv", 25 + np.arange(132) / 2.2, [260.45] * 132, 3.0, 0.1)
    found = invoke("pulses", path, *GAIN, "--json").json
    assert (found["fast"]["thrust_N"], found["fast"]["rate_Hz"]) == pytest.approx((573e-6, 2.2), rel=0.002)
    assert found["mean_Ns"] == pytest.approx(260.45e-6, rel=0.002) and not found["pulses"]
    outcome = invoke("pulses", path, *GAIN, "--pulse-rate", "132 /min", "--plot", tmp_path / "plot.svg")
    assert "mean impulse bit   260." in outcome.out and "taken as exact: --pulse-rate" in outcome.err


def test_known_strikes_calibrate_a_stand_whose_mass_then_changes(tmp_path):
    strikes = recorded(tmp_path / "strikes.csv", [10, 20, 30, 40], [50, 100, 200, 400], unit="V")
    outcome = invoke("pulses", strikes, "--known", "50, 100, 200, 400 uN s", "--known-uncertainty", "1.5 %")
    assert not outcome.err
    shot = recorded(tmp_path / "shot.csv", [15], [70], period_s=2.6, unit="V")
    found = invoke("pulses", shot, *shlex.split(outcome.out.splitlines()[-1]), "--json").json
    assert found["mean_Ns"] == pytest.approx(70e-6, rel=0.005)
    assert found["gain_uncertainty"] == pytest.approx(0.015, abs=0.001)
    assert "not linear" in invoke("pulses", strikes, "--known", "50, 101, 206, 428 uN s").err


def test_a_small_known_strike_is_no_disturbance(tmp_path):
    strikes = recorded(tmp_path / "strikes.csv", [10, 20, 30], [20, 200, 400], unit="V")
    assert len(invoke("pulses", strikes, "--known", "20, 200, 400 uN s", "--json").json["pulses"]) == 3


def test_a_configuration_brings_its_calibration_and_budget(train):
    found = invoke("pulses", train, files("thrustd.config") / "torsional.toml", "--json").json
    assert found["mean_Ns"] == pytest.approx(250e-6, rel=0.004)  # its stiffness is 5 µN/µm
    assert found["terms_Ns"]["gain"] == pytest.approx(found["gain_uncertainty"] * found["mean_Ns"])
    assert 0.001 < found["gain_uncertainty"] < 0.05


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "give --gain"),
        ([*GAIN, "--mass-loss", "1 mg"], "--mass-loss needs --shots"),
        ([*GAIN, "--pulse-rate", "0 Hz"], "--pulse-rate: it must be above zero"),
        ([*GAIN, "--pulse-length", "2 kg"], "--pulse-length"),
        ([*GAIN, "--damping", "2"], "must swing"),
        ([*GAIN, "--natural-frequency", "50 Hz"], "samples a period"),
        ([*GAIN, "--gain-uncertainty", "2"], "under 100 %"),
        ([*GAIN, "--known", "1 mN s"], "leave out --gain"),
        (["--known", "1, 2 mN s"], "2 impulses are stated, but the trace shows 4"),
        (["--known", "1, -2 mN s"], "above zero"),
    ],
)
def test_bad_flags(train, flags, words):
    outcome = invoke("pulses", train, *flags)
    assert outcome.code and words in outcome.err
