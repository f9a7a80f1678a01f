"""Measures the shots in a stretch of a run, with the code of `thrustd burn` and `thrustd pulses`."""

import contextlib
import json
import logging
from collections.abc import Iterator

import numpy as np

from thrustd.core.analysis.burn import Burn, analyse_burn, with_gain_uncertainty
from thrustd.core.analysis.grid import Span, resolution, robust_sd, valid_samples, within
from thrustd.core.analysis.pulses import NoPulse, analyse_pulses
from thrustd.core.errors import Refusal
from thrustd.core.measurement.burn_watch import OVER_SHARE, RISE_SDS
from thrustd.core.measurement.estimator import ThrustEstimator
from thrustd.core.samples import Floats
from thrustd.daemon.pipeline.records import Json
from thrustd.daemon.pipeline.shots import AFTER, Findings, Stretch
from thrustd.daemon.results.shots.cells import cell_shares
from thrustd.daemon.results.shots.curve import packed
from thrustd.daemon.results.shots.force import force_N, on_stand, relative_uncertainty_of
from thrustd.daemon.results.shots.payloads import burn_payload, pulse_payload
from thrustd.daemon.store.run import Run, summed

MAX_BURNS = 200
MAX_BURN_POINTS, MAX_PULSE_POINTS = 20_000, 4000
# Of the burn: how much of the zero its curve shows on either side.
CURVE_MARGIN = 0.2
# Of what the readings showed. An analysis that finds less has found something else.
LEAST_PEAK = 0.5
# A quiet converter's last digit flickers among so many values, which the readings may take for a rise.
FLICKER_LEVELS = 3
# Of the swing from peak to peak. A lone kick moves the mean of a period by less.
LEAST_STEP = 0.2

Samples = list[tuple[Floats, Floats]]

log = logging.getLogger(__name__)


def _each_burn(estimator: ThrustEstimator, t_s: Floats, load_N: Floats, stretch: Stretch) -> Iterator[Burn]:
    """The main one, and then those on either side of it."""
    windows: list[Span] = [(stretch.start_s, stretch.end_s)]

    def burn_in(window: Span, least_N: float) -> Burn:
        burn = analyse_burn(t_s, load_N, natural_Hz=estimator.setup.natural_Hz, window=window)
        if burn.inverted or burn.peak_N.value < least_N:
            raise Refusal("it could not be made out as a burn")
        if burn.others:
            windows.extend([(window[0], burn.limits[0]), (burn.limits[1], window[1])])
        return with_gain_uncertainty(burn, relative_uncertainty_of(estimator, burn.mean_N.value))

    yield burn_in(windows.pop(), LEAST_PEAK * stretch.height_N)
    for _ in range(2 * MAX_BURNS):
        if windows:
            with contextlib.suppress(Refusal):
                yield burn_in(windows.pop(), OVER_SHARE * stretch.height_N)


def _burns(estimator: ThrustEstimator, cells: Samples, stretch: Stretch) -> Iterator[Json]:
    t_s, signal = summed(cells)
    burns = sorted(_each_burn(estimator, t_s, force_N(estimator, signal), stretch), key=lambda burn: burn.span)
    for burn in burns:
        margin_s = CURVE_MARGIN * burn.duration_s.value
        shown = within(burn.t_s, (burn.limits[0] - margin_s, burn.limits[1] + margin_s))
        points = max(MAX_BURN_POINTS // len(burns), 100)
        measured = {other.warning for other in burn.others if len(burns) > 1}
        yield burn_payload(burn) | {
            "cells": cell_shares(estimator.setup.bindings[: len(cells)], cells, burn),
            "warnings": [text for text in burn.warnings if text not in measured],
            "curve": packed(burn.t_s[shown] - burn.span[0], burn.thrust_N[shown], points),
        }


def _pulses(estimator: ThrustEstimator, cells: Samples, stretch: Stretch) -> Iterator[Json]:
    t_s, signal = summed(cells)
    load_N, window = force_N(estimator, signal), (stretch.start_s, stretch.end_s)
    train = analyse_pulses(t_s, load_N, natural_Hz=estimator.setup.natural_Hz, window=window)
    if train.fast:
        raise Refusal("they come too fast to be told apart")
    train, _ = on_stand(estimator, train)
    for pulse in train.pulses:
        shot, period_s = pulse_payload(pulse, train), 1 / train.frequency_Hz.value
        if pulse is train.pulses[-1]:
            shown = within(t_s, (pulse.time_s - period_s, pulse.time_s + AFTER * period_s))
            swing_N = load_N[shown] - estimator.zero_load_N
            shot["curve"] = packed(t_s[shown] - pulse.time_s, swing_N, MAX_PULSE_POINTS)
        yield shot


def _stepped(t_s: Floats, signal: Floats, stretch: Stretch, estimator: ThrustEstimator) -> bool:
    """Whether the stand swings about another level after the stretch than before it, as under a fast train."""
    t_s, signal = valid_samples(t_s, signal)
    period_s = 1 / (estimator.setup.natural_Hz or 1.0)

    def means(first_s: float, last_s: float) -> list[float]:
        starts_s = np.arange(first_s, last_s - 0.9 * period_s, period_s)
        return [float(own.mean()) for at_s in starts_s if len(own := signal[within(t_s, (at_s, at_s + period_s))])]

    before, after = means(stretch.first_s, stretch.start_s), means(stretch.end_s, stretch.last_s)
    if min(len(before), len(after)) < AFTER:
        return False
    noise = robust_sd(np.array(before))
    least = max(RISE_SDS * noise, FLICKER_LEVELS * resolution(signal), LEAST_STEP * np.ptp(signal))
    return bool(abs(np.median(after) - np.median(before)) > least)


def _only_flickers(cells: Samples) -> bool:
    """Whether no cell moved by more than its last digit."""
    levels = [np.unique(value[np.isfinite(value)]) for _, value in cells]
    return all(0 < len(own) <= FLICKER_LEVELS for own in levels)


def _require_finite(shots: list[Json]) -> None:
    """Nothing else can be published or shown."""
    json.dumps(shots, allow_nan=False)
    if any(shot[key] is None or shot[key[2:]] is None for shot in shots for key in shot if key.startswith("U_")):
        raise Refusal("its uncertainty could not be worked out")


def search(run: Run, estimator: ThrustEstimator, stretch: Stretch) -> Findings:
    signals = [binding for binding in estimator.setup.bindings if binding.role == "signal"]
    cells: Samples = []
    try:
        cells = run.channels(signals, stretch.first_s, stretch.last_s)
        shots = list((_burns if stretch.kind == "burn" else _pulses)(estimator, cells, stretch))
        _require_finite(shots)
    except NoPulse:
        return {"shots": [], "failure": None, "stepped": _stepped(*summed(cells), stretch, estimator)}
    except Refusal as refusal:
        if stretch.kind == "burn" and cells and _only_flickers(cells):
            return {"shots": [], "failure": None}
        return {"shots": [], "failure": str(refusal).partition(";")[0].partition(". ")[0]}  # the rest speaks of flags
    except Exception as error:  # one odd stretch must not end a replay
        log.exception("the search for a %s failed", stretch.kind)
        return {"shots": [], "failure": f"the analysis failed ({type(error).__name__})"}
    for shot in shots if estimator.setup.corrections else ():
        shot["warnings"] = [*shot["warnings"], "the configured corrections are not applied"]
    return {"shots": shots, "failure": None}
