import math
import re

import numpy as np
import pytest

from support.traces import free_decay, random_walk, red_noise, step_response, times, trapezoid, with_dropouts
from thrustd.core.analysis.burn import analyse_burn
from thrustd.core.analysis.motor_class import classes_within, motor_class
from thrustd.core.errors import Refusal

RNG = np.random.default_rng(1)
T_S = times(RNG, 30, 200, jitter=0.2)
NOISE = 0.3 * RNG.normal(size=len(T_S))
BURN = 100 * trapezoid(T_S, 12, 3, 0.2)
KNOCKS = 900 * (np.arange(len(T_S)) % 777 == 200) + 500 * ((T_S > 3) & (T_S < 3.025))

FIRINGS = {
    "plain": (BURN, 300),
    "spikes and a knock": (BURN + KNOCKS, 300),
    "a blip before": (BURN + 10 * trapezoid(T_S, 10.5, 0.1, 0.02), 300),
    "drift": (BURN + T_S / 2, 300),
    "hum": (BURN + 2 * np.sin(314 * T_S), 300),
    "most of the trace": (100 * trapezoid(T_S, 2, 26, 0.2), 2600),
    "boost and sustain": (90 * trapezoid(T_S, 8, 1, 0.2) + 10 * trapezoid(T_S, 8, 10, 0.2), 190),
    "a chuff": (BURN - 100 * trapezoid(T_S, 13, 0.3, 0.05), 270),
}


@pytest.mark.parametrize(("kind", "size", "pace"), [("plain", 1, 1), *((kind, -2000, 20) for kind in FIRINGS)])
def test_impulse_and_peak(kind, size, pace):
    thrust_N, impulse_Ns = FIRINGS[kind]
    found = analyse_burn(T_S / pace, with_dropouts(np.random.default_rng(2), size * (thrust_N + NOISE + 40), 0.01))
    impulse_Ns *= abs(size) / pace
    assert found.impulse_Ns.value == pytest.approx(impulse_Ns, rel=0.005)
    assert abs(found.impulse_Ns.value - impulse_Ns) < found.impulse_Ns.U < 0.03 * impulse_Ns
    assert abs(found.peak_N.value - 100 * abs(size)) < found.peak_N.U < 4 * abs(size)
    assert found.inverted == (size < 0)
    assert found.dynamics.natural_Hz is None


def test_burn_time_mean_and_band():
    found = analyse_burn(T_S, BURN + NOISE, natural_Hz=10)
    assert found.span == pytest.approx((12.01, 15.19), abs=0.003)
    assert abs(found.duration_s.value - 3.18) < found.duration_s.U < 0.02
    assert abs(found.mean_N.value - 299.95 / 3.18) < found.mean_N.U < 0.6
    assert found.dynamics.thrust_band_Hz == pytest.approx(0.35 / 0.16, rel=0.08)
    assert found.dynamics.adequate
    assert not found.warnings
    assert analyse_burn(T_S, BURN + NOISE, natural_Hz=8).dynamics.adequate is False


def test_the_scales_uncertainty_joins_every_force_and_not_the_time():
    own, scaled = (analyse_burn(T_S, BURN + NOISE, relative_uncertainty=share) for share in (0, 0.01))
    for name in ("impulse_Ns", "peak_N", "mean_N"):
        assert getattr(scaled, name).relative == pytest.approx(math.hypot(getattr(own, name).relative, 0.01))
    assert scaled.duration_s == own.duration_s
    assert math.hypot(*scaled.impulse_terms_Ns.values()) == pytest.approx(scaled.impulse_Ns.U)


@pytest.mark.parametrize("ratio", [0.01, 0.2])
def test_ringing_gives_the_frequency_and_spares_the_impulse(ratio):
    found = analyse_burn(T_S, 100 * (step_response(T_S, 18, ratio, 12) - step_response(T_S, 18, ratio, 15)) + NOISE)
    assert found.dynamics.natural_Hz == pytest.approx(18, rel=0.02)
    assert found.impulse_Ns.value == pytest.approx(300, rel=0.003)
    assert found.duration_s.value == pytest.approx(3, abs=0.03)
    assert "4 is needed" in found.warnings[-1]


@pytest.mark.parametrize("sign", [1, -1])
def test_two_modes_are_found_and_do_not_lengthen_the_burn(sign):
    force_N = sum(
        share * (step_response(T_S, mode_Hz, 0.01, 12) - step_response(T_S, mode_Hz, 0.01, 13.3))
        for share, mode_Hz in ((45, 19), (55, 47))
    )
    found = analyse_burn(T_S, sign * force_N + NOISE + 2 * np.sin(2 * np.pi * 60 * T_S))
    assert found.dynamics.modes_Hz == pytest.approx((19, 47), rel=0.01)
    assert found.dynamics.adequate is False
    assert abs(found.duration_s.value - 1.3) < found.duration_s.U < 0.03
    assert abs(found.peak_N.value - 100) < found.peak_N.U


@pytest.mark.parametrize("even", [False, True])
def test_a_zero_that_falls_as_propellant_burns(even):
    thrust_N = np.interp(T_S, [14, 14.3, 15, 20, 20.3], [0, 200, 60, 50, 0])
    spent = np.cumsum(thrust_N > 0 if even else thrust_N)
    found = analyse_burn(T_S, 300 + thrust_N - 30 * spent / spent[-1] + T_S / 5 + NOISE)
    assert abs(found.impulse_Ns.value - 403.5) < found.impulse_Ns.U < 0.03 * 403.5
    assert found.span == pytest.approx((14.015, 20.24), abs=0.01)
    assert found.spent_weight_N == pytest.approx(30, rel=0.02)
    assert not found.warnings


@pytest.mark.parametrize(("pause_s", "impulse_Ns"), [(0.1, 540), (0.4, 540), (0.9, 300), (2, 300)])
def test_a_pause_is_never_taken_for_the_firing(pause_s, impulse_Ns):
    edges = zip((10, 13, 13 + pause_s, 16 + pause_s), (100, -100, 80, -80), strict=True)
    found = analyse_burn(T_S, NOISE + sum(size * step_response(T_S, 40, 0.2, at_s) for at_s, size in edges))
    assert not found.inverted and found.impulse_Ns.value == pytest.approx(impulse_Ns, rel=0.005)
    assert any("another event" in text for text in found.warnings) == (impulse_Ns == 300)


def test_a_zero_that_rises_may_have_done_so_at_burn_out():
    found = analyse_burn(T_S, BURN + 4 * (T_S > 15) + NOISE)
    assert abs(found.impulse_Ns.value - 300) < found.impulse_Ns.U
    assert found.spent_weight_N is None
    assert "the zero moved by" in found.warnings[0]


CURVES = {
    "steep": ([0, 0.2, 2.5, 3], [0, 800, 700, 0]),
    "a foot and a long tail": ([0, 0.01, 0.4, 0.6, 3, 3.4, 7], [0, 50, 90, 1000, 900, 120, 0]),
    "an igniter's peak": ([0, 0.01, 0.03, 2, 2.2], [0, 1500, 500, 400, 0]),
}


@pytest.mark.parametrize("shape", CURVES)
@pytest.mark.parametrize(("count", "tared", "sign"), [(0, False, 1), (0, True, 1), (700, False, -1), (9000, False, 1)])
def test_a_curve_cut_to_the_firing_is_not_tared_on_its_edges(shape, count, tared, sign):
    knots_s, knots_N = CURVES[shape]
    t_s = np.linspace(0, knots_s[-1], count) if count else np.union1d(knots_s, [1, 1.1, 1.9])
    force_N = np.interp(t_s, knots_s, knots_N) + (count > 0) * np.random.default_rng(3).normal(0, 5, len(t_s))
    found = analyse_burn(t_s, sign * force_N, tared=tared)
    assert found.impulse_Ns.value == pytest.approx(np.trapezoid(force_N, t_s), rel=1e-9)
    assert found.peak_N.value == pytest.approx(force_N.max(), rel=0.03)
    assert (found.cut, found.zeros_N, found.inverted) == (True, [], sign < 0)
    assert any("0 N is assumed" in warning for warning in found.warnings) != tared


@pytest.mark.parametrize(("span", "said"), [((0, 15.2), "no zero after"), ((12, 30), "no zero before")])
def test_a_trace_with_one_zero_is_tared_on_that(span, said):
    kept = (span[0] <= T_S) & (span[1] >= T_S)
    found = analyse_burn(T_S[kept], (BURN + NOISE + 40)[kept])
    assert found.impulse_Ns.value == pytest.approx(300, abs=0.3)
    assert found.zeros_N == pytest.approx([40], abs=0.05)
    assert said in found.warnings[0]


def test_a_cut_curve_with_an_offset_is_tared_on_its_lower_end():
    t_s = np.linspace(0, 2, 201)
    found = analyse_burn(t_s, 500 + 50 * np.sin(math.pi * t_s / 2))
    assert found.impulse_Ns.value == pytest.approx(200 / math.pi, rel=0.002)
    assert "500 N, is assumed to be the zero" in found.warnings[0]


def test_a_short_flat_zero_beside_a_long_burn_is_a_zero():
    found = analyse_burn(T_S, 3 + 100 * trapezoid(T_S, 0.3, 29, 0.2) + NOISE)
    assert found.zeros_N == pytest.approx([3, 3], abs=0.2)


def test_a_zero_said_to_be_true_is_kept_and_doubted():
    found = analyse_burn(T_S, BURN + NOISE + 2, tared=True)
    assert found.peak_N.value - analyse_burn(T_S, BURN + NOISE + 2).peak_N.value == pytest.approx(2, abs=0.05)
    assert "yet its zero is taken as true" in found.warnings[0]


@pytest.mark.parametrize("ratio", [0.01, 0.1, 0.3, 0.5])
def test_a_kicked_pendulum_is_sent_to_pulses(ratio):
    try:
        said = analyse_burn(T_S, 100 * free_decay(T_S, 1, ratio, 10, -math.pi / 2) + NOISE).warnings[-1]
    except Refusal as refusal:
        said = str(refusal)
    assert "thrustd pulses" in said


def test_nothing_in_an_idle_span_is_a_firing():
    force_N = BURN + 80 * trapezoid(T_S, 22, 2, 0.2) + NOISE
    assert analyse_burn(T_S, force_N, idle=[(11, 16)]).impulse_Ns.value == pytest.approx(160, rel=0.005)


def test_motor_classes_hold_their_upper_limits():
    impulses_Ns = [0.1, 0.3, 1.25, 1.26, 2.5, 2.51, 160, 160.01, 40960, 1e9]
    assert [motor_class(each) for each in impulses_Ns] == [None, "1/8A", "1/2A", "A", "A", "B", "G", "H", "O", None]
    assert (classes_within(318, 3), classes_within(318, 1)) == (["H", "I"], ["H"])


def test_a_second_firing_is_named_and_can_be_chosen():
    force_N = BURN + 80 * trapezoid(T_S, 22, 2, 0.2) + NOISE
    found = analyse_burn(T_S, force_N)
    assert "has 53% of this impulse" in found.warnings[0]
    assert [other.span for other in found.others] == [pytest.approx((22, 24.2), abs=0.03)]
    assert analyse_burn(T_S, force_N, window=(21.9, 24.3)).impulse_Ns.value == pytest.approx(160, rel=0.005)
    cut = analyse_burn(T_S, force_N, window=(11, 14.1))
    assert cut.impulse_Ns.value == pytest.approx(200, rel=0.005)
    assert "cuts the firing" in cut.warnings[0]


@pytest.mark.parametrize(("cut_N", "zero_N"), [(30, 0), (100, 0), (100, -500), (300, 40)])
@pytest.mark.parametrize(("at_s", "verb"), [(-2, "begins"), (29, "ends")])
def test_a_firing_that_the_trace_cuts_is_named_and_its_pause_is_no_firing(cut_N, zero_N, at_s, verb):
    force_N = zero_N + BURN + cut_N * trapezoid(T_S, at_s, 3, 0.2) + NOISE
    found = analyse_burn(T_S, force_N)
    assert found.impulse_Ns.value == pytest.approx(300, rel=0.005)
    assert int(re.search(rf"{verb} at (\d+)% of this", found.warnings[0])[1]) == pytest.approx(cut_N, rel=0.03)
    assert not analyse_burn(T_S, force_N, window=(11, 16)).warnings


@pytest.mark.parametrize("at_s", [-1, 28])
def test_a_pause_that_cannot_be_told_from_a_firing_is_named_and_a_window_settles_it(at_s):
    force_N = 500 - 100 * (trapezoid(T_S, 8, 14, 0.2) + trapezoid(T_S, at_s, 3, 0.2)) + NOISE
    assert "pause between two firings that point down" in analyse_burn(T_S, force_N).warnings[-1]
    chosen = analyse_burn(T_S, force_N, window=(7.5, 22.5))
    assert (chosen.impulse_Ns.value, chosen.inverted, chosen.warnings) == (pytest.approx(1400, rel=0.005), True, [])


def test_a_window_finds_the_firing_between_two_others_or_warns_of_the_pause():
    cut_N = BURN + NOISE + 100 * (trapezoid(T_S, -1, 4, 0.2) + trapezoid(T_S, 26, 6, 0.2))
    whole_N = BURN + NOISE + 100 * (trapezoid(T_S, 4, 3, 0.2) + trapezoid(T_S, 21, 3, 0.2))
    for force_N, window in (cut_N, (9, 18)), (whole_N, (6, 22)):
        assert analyse_burn(T_S, force_N, window=window).impulse_Ns.value == pytest.approx(300, rel=0.005)
    assert "may be the pause" in " ".join(analyse_burn(T_S, cut_N, window=(1, 18)).warnings)


def test_a_slow_tail_is_kept():
    found = analyse_burn(T_S, 100 * (T_S > 12) * np.exp(12 - np.maximum(T_S, 12)) + NOISE)
    assert abs(found.impulse_Ns.value - 100) < min(found.impulse_Ns.U, 0.7)


def test_a_saturated_sensor_is_pointed_out():
    assert "saturates" in analyse_burn(T_S, np.minimum(BURN + NOISE, 80)).warnings[0]


def test_a_gap_is_named_and_widens_the_uncertainty():
    thrust_N = 100 * np.sin(np.pi * np.clip((T_S - 12) / 3, 0, 1)) + NOISE
    found = analyse_burn(T_S, np.where(abs(T_S - 13.5) < 0.4, np.nan, thrust_N))
    assert 2 < 600 / math.pi - found.impulse_Ns.value < found.impulse_Ns.U
    assert "a gap of 0.8" in found.warnings[0]


@pytest.mark.parametrize(
    "force_N",
    [
        NOISE,
        red_noise(RNG, len(T_S), 100),
        random_walk(RNG, len(T_S)),
        100 * (T_S > 12) + NOISE,
        KNOCKS + NOISE,
        100 * free_decay(T_S, 1, 0.02, 10) + NOISE,
        0 * T_S,
    ],
    ids=["white", "red", "walk", "step", "knocks", "swing", "constant"],
)
def test_no_firing(force_N):
    with pytest.raises(Refusal, match="no firing"):
        analyse_burn(T_S, force_N)


@pytest.mark.parametrize(
    "t_s, thrust_N",
    [
        ([12, 12.05, 13, 13.2, 16], [0, 100, 100, 6, 0]),
        ([12, 14, 14.2, 15, 15.1], [0, 4, 100, 100, 0]),
        ([12, 12.02, 12.3, 12.35, 17, 17.1], [0, 100, 100, 4, 4, 0]),
    ],
    ids=["tail", "foot", "sustain"],
)
def test_a_long_low_thrust_is_not_lost_in_the_zero_unsaid(t_s, thrust_N):
    found = analyse_burn(T_S, np.interp(T_S, t_s, thrust_N) + NOISE)
    assert abs(found.impulse_Ns.value - np.trapezoid(thrust_N, t_s)) < found.impulse_Ns.U
    assert any("low thrust" in text for text in found.warnings)


def test_the_rest_before_a_last_moment_firing_is_no_firing():
    t_s = np.arange(-100, 2.3, 1 / 200)
    force_N = np.interp(t_s, [0, 0.05, 1.9, 2], [0, 100, 100, 0]) + np.random.default_rng(6).normal(0, 0.1, len(t_s))
    assert analyse_burn(t_s, force_N).impulse_Ns.value == pytest.approx(192.5, rel=0.005)


def test_firings_that_the_trace_cuts_do_not_pass_for_the_rest():
    t_s = np.arange(0, 20, 0.01)
    noise_N = np.random.default_rng(0).normal(0, 0.5, len(t_s))

    def firing(start_s, end_s):
        return np.interp(t_s, [start_s, start_s + 0.1, end_s, end_s + 0.1], [0, 100, 100, 0])

    assert analyse_burn(t_s, 40 + firing(-2, 1.5) + firing(6, 16) + noise_N).impulse_Ns.value == pytest.approx(
        1000, abs=2
    )
    for sign in 1, -1:
        both = analyse_burn(t_s, sign * (firing(-2, 1) + firing(9, 10) + firing(19, 22)) + noise_N)
        assert any("the pause between two" in warning for warning in both.warnings)
