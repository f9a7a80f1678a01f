"""Kicks on simulated pendulums, and on real ones' noise. Times are in periods, and a kick's true size is 1."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg

from support.pendulums import kicked
from support.traces import random_walk, red_noise
from thrustd.cli.options.recording import RecordingFlags
from thrustd.cli.options.trace import load_trace
from thrustd.core.analysis.grid import Measured
from thrustd.core.analysis.pendulum import Noise, Record
from thrustd.core.analysis.pulses import analyse_pulses, mean_of_pulses
from thrustd.core.errors import Refusal

TIMES = [5, 11.3, 16.8]


def trace(times=TIMES, damping=0.03, sizes=None, end=None, **stand):
    sizes = np.ones(len(times)) if sizes is None else sizes
    return kicked(np.random.default_rng(4), times, sizes, end or max(times) + 5, damping, **stand)


def impulses(found):
    return [pulse.impulse_Ns.value for pulse in found.pulses]


def warned(found, words):
    return any(words in warning for warning in found.warnings)


@pytest.mark.parametrize("damping", [0.005, 0.3])
@pytest.mark.parametrize("apart", [1, 1.5])
def test_close_kicks_with_and_against_a_swing_that_drifts(damping, apart):
    times, sizes = 4 + apart * np.arange(8), np.linspace(0.7, 1.4, 8)
    t, force = trace(times, damping, sizes, swing=2, noise=0.005, jitter=0.4)
    found = analyse_pulses(t, 40 - force + 0.3 * t)
    assert impulses(found) == pytest.approx(sizes, rel=0.02)
    assert [pulse.time_s for pulse in found.pulses] == pytest.approx(times, abs=0.01)
    assert found.inverted and not found.warnings
    assert found.damping_ratio.value == pytest.approx(damping, abs=2 * found.damping_ratio.U)


def test_against_an_ode_solver_in_real_units():
    mass_kg, stiffness_N_m, drag_kg_s, impulse_Ns = 0.8, 12.0, 0.9, 40e-6

    def motion(t_s, state):
        force_N = impulse_Ns / 0.05 * (3 <= t_s < 3.05)
        return state[1], (force_N - stiffness_N_m * state[0] - drag_kg_s * state[1]) / mass_kg

    t_s = np.arange(0, 7.5, 0.01)
    x_m = integrate.solve_ivp(motion, (0, 7.5), [5e-6, 0], t_eval=t_s, max_step=0.004, rtol=1e-8, atol=1e-14).y[0]
    x_m += 2e-8 * np.random.default_rng(1).normal(size=len(t_s))
    found = analyse_pulses(t_s, stiffness_N_m * x_m, natural_Hz=0.68, relative_uncertainty=0.01)
    (pulse,) = found.pulses
    assert pulse.impulse_Ns == pytest.approx((impulse_Ns, 0.01 * impulse_Ns), abs=0.003 * impulse_Ns)
    assert pytest.approx(math.hypot(*pulse.terms_Ns.values())) == pulse.impulse_Ns.U
    assert found.frequency_Hz.value == pytest.approx(math.sqrt(15) / math.tau, rel=0.002)


def test_the_filter_agrees_with_a_dense_covariance():
    rng = np.random.default_rng(1)
    t, noise = np.sort(rng.uniform(0, 4, 60)), Noise(force=-40, walk=1.0, coloured=0.5, memory=-1.0)
    covariance = np.eye(60) + math.e * np.minimum.outer(t, t) + np.exp(0.5 - np.abs(t[:, None] - t) * math.e)
    swing = np.exp(complex(-0.2, 6) * t)
    unseen = linalg.null_space(np.array([np.ones(60), t, swing.real, swing.imag]))
    value = rng.normal(size=60)
    white = Record(t, value, np.ones(60), 0).filter((complex(-0.2, 6),), noise).whiten(value[:, None])
    squares = value @ unseen @ np.linalg.solve(unseen.T @ covariance @ unseen, unseen.T @ value)
    assert np.sum(white**2) == pytest.approx(squares, rel=1e-4)


@pytest.mark.parametrize(
    "stand", [{}, {"swing": 1}, {"stirred": 0.05, "noise": 0.002}], ids=["noise", "free swing", "random force"]
)
def test_no_kick_is_found_where_there_is_none(stand):
    t, force = trace([], end=30, **stand)
    rng = np.random.default_rng(2)
    for each in (force, np.round(4 * force), force + random_walk(rng, len(t)) + 0.1 * red_noise(rng, len(t), 10)):
        with pytest.raises(Refusal, match="no pulse was found"):
            analyse_pulses(t, each)


@pytest.mark.parametrize(("damping", "rise"), [(0.01, 0.01), (0.3, 0.01), (0.1, 3)])
def test_a_step_of_load_is_no_pulse(damping, rise):
    with pytest.raises(Refusal, match=r"the load steps at 1[2-5]"):
        analyse_pulses(*trace([], damping, end=30, noise=0.003, load=lambda t: 3 * np.clip((t - 12.2) / rise, 0, 1)))


def test_steps_knocks_and_gaps_are_left_out_and_named():
    t, force = trace([5, 9.3, 19, 23.2, 27.6, 32], sizes=[1, 0.08, 1, -0.5, 1, 1], load=lambda t: 3.0 * (t > 14))
    found = analyse_pulses(t, np.where((t > 27) & (t < 28.5), np.nan, force))
    assert impulses(found) == pytest.approx([1, 1, -0.5, 1], abs=0.02)
    assert found.mean_Ns.value == pytest.approx(1, abs=0.01)
    assert all(warned(found, words) for words in ("slight kicks", "against the others", "steps of load", "gaps"))


@pytest.mark.parametrize(("start", "length"), [(5, 0.01), (5.02, 0.08), (4.95, 0.01)])
def test_a_pulse_that_the_start_cuts_is_named(start, length):
    t, force = trace([5, 11.3], length=length)
    found = analyse_pulses(t[t >= start], -force[t >= start])
    assert impulses(found) == pytest.approx([1], abs=0.01) and warned(found, "begins within a pulse")
    assert not analyse_pulses(t[t >= start + 0.4], force[t >= start + 0.4]).warnings


@pytest.mark.parametrize("length", [0.25, 0.5, 1.6])
def test_a_long_pulse_is_corrected_and_warned_of(length):
    found = analyse_pulses(*trace([5, 13], length=length, shape="square"))
    assert impulses(found) == pytest.approx([1, 1], abs=0.03)
    assert found.duration_s == pytest.approx(length, rel=0.1)
    assert warned(found, "too long") and found.pulses[0].terms_Ns["pulse_length"] > 0.02


def test_a_stated_length_serves_where_noise_hides_it():
    t, force = trace(length=0.15, shape="square", noise=0.1)
    unaware, told = analyse_pulses(t, force), analyse_pulses(t, force, duration_s=0.15)
    assert not warned(unaware, "too long") and warned(told, "too long")
    assert told.mean_Ns.value / unaware.mean_Ns.value == pytest.approx(1 / np.sinc(0.15), abs=0.005)


def test_a_stated_length_that_the_trace_denies_is_not_corrected_for():
    found = analyse_pulses(*trace(), duration_s=0.3)
    assert impulses(found) == pytest.approx([1, 1, 1], abs=0.01) and warned(found, "too long")


def test_a_second_mode_holds_its_share_of_the_impulse():
    assert impulses(analyse_pulses(*trace(second=(0.04, 4.3, 0.02)))) == pytest.approx([1, 1, 1], abs=0.01)


def test_hum_sparks_and_a_saturated_sensor():
    t, force = trace(damping=0.1, per_period=200)
    sparks = 30 * np.isin(np.arange(len(t)), np.searchsorted(t, TIMES))
    assert impulses(analyse_pulses(t, force + np.sin(300 * t) + sparks)) == pytest.approx([1, 1, 1], abs=0.01)
    found = analyse_pulses(t, np.minimum(force, 4))
    assert impulses(found) == pytest.approx([1, 1, 1], abs=0.01) and warned(found, "saturates")


def test_a_long_trace_counts_each_kick_once():
    times = 20 * np.arange(1, 14)  # one falls on the border between two fits
    found = analyse_pulses(*trace(times, per_period=12), natural_Hz=1)
    assert [pulse.time_s for pulse in found.pulses] == pytest.approx(times, abs=0.01)


def test_a_stated_swing_narrows_the_budget_unless_the_trace_denies_it():
    t, force = trace([2], 0.3, end=4.5, noise=0.02)
    alone = analyse_pulses(t, force, natural_Hz=1)
    helped = analyse_pulses(t, force, stated={"frequency": Measured(1, 0.001), "damping": Measured(0.3, 0.001)})
    assert helped.terms_Ns["swing"] < alone.terms_Ns["swing"] / 3
    misled = analyse_pulses(t, force, stated={"frequency": Measured(1.15, 0.001)})
    assert warned(misled, "set aside") and impulses(misled) == pytest.approx(impulses(alone), rel=0.005)


def test_a_train_too_fast_to_ripple_needs_its_rate():
    t, force = trace(6 + np.arange(450) / 30)
    with pytest.raises(Refusal, match="--pulse-rate"):
        analyse_pulses(t, force)
    found = analyse_pulses(t, force, rate_Hz=Measured(30, 0.3))
    assert found.mean_Ns == pytest.approx((1, 0.01), abs=0.002) and not found.pulses
    assert warned(analyse_pulses(t, force, rate_Hz=Measured(5, 0)), "check the rate")


def test_shared_errors_stay_in_the_mean_and_noise_leaves_the_scatter():
    sizes = 100 + np.random.default_rng(1).normal(0, math.hypot(3, 4), 4000)
    mean = mean_of_pulses(sizes, [{"noise": 1.96 * 4, "gain": 2.0}] * 4000)
    assert mean.scatter_Ns == pytest.approx(3, rel=0.06)
    assert pytest.approx(math.hypot(2, 1.96 * 5 / math.sqrt(4000)), rel=0.001) == mean.mean_Ns.U
    single = mean_of_pulses([100], [{"noise": 3.0, "gain": 4.0}])
    assert single.mean_Ns == (100, 5) and math.isnan(single.scatter_Ns)


def test_kicks_added_to_a_real_pendulum(real_data):
    real = load_trace(real_data / "pendulum-two-dampings.txt", RecordingFlags(), (160, 260))
    omega, ages_s = math.tau * 0.5044, (real.t_s[:, None] - [177, 193.5, 210, 226.2, 243]).clip(0)
    added = 0.02 * (np.exp(-0.01 * omega * ages_s) * np.sin(omega * ages_s)).sum(axis=1)
    assert impulses(analyse_pulses(real.t_s, real.value + added)) == pytest.approx([0.02 / omega] * 5, rel=0.04)


@pytest.mark.parametrize(("name", "span"), [("step-ringdown", (100, 260)), ("step-swinging", (90, 170))])
def test_real_steps_are_neither_pulses_nor_fast_trains(real_data, name, span):
    real = load_trace(real_data / f"pendulum-{name}.txt", RecordingFlags(), span)
    with pytest.raises(Refusal, match="the load steps"):
        analyse_pulses(real.t_s, real.value)
