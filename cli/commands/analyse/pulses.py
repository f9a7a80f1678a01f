"""`thrustd pulses`: the impulse bits of a pulsed thruster, from the kicks that they give a pendulum."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median_high
from typing import TYPE_CHECKING, Annotated, Any

import typer

from thrustd.cli.options.flags import option
from thrustd.cli.options.gain import newtons_per_unit, per_unit
from thrustd.cli.options.quantities import share_flag
from thrustd.cli.options.recording import RecordingFlags, with_series_flags
from thrustd.cli.options.shots import Shots, positive_flag, with_shot_flags
from thrustd.cli.options.trace import Trace, TraceArgument, is_run, load_trace, seconds, window_span
from thrustd.cli.terminal.output import JsonFlag, PlotFlag, console, plain_table, print_json, say, warn
from thrustd.core.analysis.grid import Measured
from thrustd.core.errors import Refusal
from thrustd.core.quantities.display import decimals_for, fixed, quantity, with_uncertainty
from thrustd.core.quantities.uncertain import Uncertain
from thrustd.daemon.results.plots.figure import figure_file

if TYPE_CHECKING:
    from thrustd.core.analysis.pulses import PulseTrain

MAX_ROWS = 40
BARE_SHARE = 0.1  # how well a frequency or a damping is taken to be known, if no uncertainty is stated
MAX_DAMPING = 0.7


@with_series_flags
@with_shot_flags
def pulses(
    file: TraceArgument,
    config: Annotated[
        Path | None, typer.Argument(help="The stand, for its calibration and budget.", show_default=False)
    ] = None,
    gain: Annotated[str | None, option('The stiffness: steady force per unit of signal, such as "2 uN/um".')] = None,
    gain_uncertainty: Annotated[str | None, option('Of the stiffness, at 95 %, such as "0.5 %".')] = None,
    window: Annotated[str | None, option("Count the pulses within these seconds.", "A:B")] = None,
    natural_frequency: Annotated[
        str | None, option('The stand\'s, such as "0.5 Hz +- 0.2 %". Default: from the trace.')
    ] = None,
    damping: Annotated[str | None, option('Its ratio, such as "0.02 +- 0.001". Default: from the trace.')] = None,
    as_json: JsonFlag = False,
    plot: PlotFlag = None,
    *,
    shots: Shots,
    recording: RecordingFlags,
) -> None:
    """Find each kick on a pendulum, and give its impulse, their mean and their scatter."""
    from thrustd.core.analysis.pulse_figures import gain_from
    from thrustd.core.analysis.pulses import SLIGHT, analyse_pulses, calibrated

    uncertainty, span = share_flag("--gain-uncertainty", gain_uncertainty), window_span(window)
    analyse = partial(
        analyse_pulses,
        duration_s=shots.length_s,
        window=span,
        rate_Hz=_measured(shots.rate_Hz) if shots.rate_Hz else None,
        stated=_stated_swing(natural_frequency, damping),
    )
    # The swing before and after the window helps.
    reach_s = span[1] - span[0]
    wider, found_gain = (span[0] - reach_s, span[1] + reach_s), None
    if shots.known_Ns:
        if config or gain is not None or uncertainty is not None:
            raise Refusal("--known finds the gain: leave out --gain, --gain-uncertainty and the configuration")
        trace = load_trace(file, recording, wider)
        found = analyse(trace.t_s, trace.value, slight=SLIGHT * min(shots.known_Ns) / median_high(shots.known_Ns))
        found_gain, warnings = gain_from(found, shots.known_Ns, shots.known_uncertainty or 0.0)
        gain_N, uncertainty = found_gain.value, found_gain.relative
        found = calibrated(found, gain_N, uncertainty)
    elif config or (is_run(file) and gain is None and recording.signal is None):
        if gain is not None or uncertainty is not None:
            raise Refusal("the stand's own calibration and budget apply: leave out --gain and --gain-uncertainty")
        trace, found, uncertainty = _on_stand(file, config, recording, wider, analyse)
        gain_N, warnings = 1.0, []
    else:
        trace = load_trace(file, recording, wider, "N" if gain is None else per_unit(gain))
        gain_N, warnings = newtons_per_unit(trace, gain)
        found = analyse(trace.t_s, trace.value * gain_N, relative_uncertainty=uncertainty or 0.0)
    merit = _merit(found, shots)
    warnings += found.warnings + _omissions(found, shots, uncertainty)
    if "efficiency" in merit and merit["efficiency"].value > 1:
        warnings.append("the efficiency is over 100 %: check --gain, --mass-loss, --shots and --shot-energy")
    if plot:
        from thrustd.cli.commands.analyse.plots.pulses import draw_pulses

        with figure_file(plot, height_in=7.0) as figure:
            draw_pulses(figure, replace(trace, value=trace.value * gain_N, unit="N"), found)
    if as_json:
        summary = _summary(found, merit | ({"gain_N_per_unit": found_gain} if found_gain else {}))
        print_json(trace.header() | summary | {"gain_uncertainty": uncertainty, "warnings": trace.warnings + warnings})
    elif found_gain:
        _introduce(trace, found)
        _list(found)
        _offer(found_gain, trace.unit)
    else:
        _introduce(trace, found)
        _show(found, merit)
    warn(*warnings)


def _measured(figure: Uncertain, share: float = 0.0) -> Measured:
    return Measured(figure.value, share * figure.value if figure.U is None else figure.U)


def _stated_swing(frequency: str | None, damping: str | None) -> dict[str, Measured]:
    stated = {
        "frequency": positive_flag("--natural-frequency", frequency, "Hz"),
        "damping": positive_flag("--damping", damping, ""),
    }
    if stated["damping"] and stated["damping"].value > MAX_DAMPING:
        raise Refusal(f"--damping is a ratio of at most {MAX_DAMPING}: the stand must swing")
    return {name: _measured(figure, BARE_SHARE) for name, figure in stated.items() if figure}


def _on_stand(
    file: Path,
    config: Path | None,
    recording: RecordingFlags,
    span: tuple[float, float],
    analyse: Callable[..., "PulseTrain"],
) -> tuple[Trace, "PulseTrain", float]:
    from thrustd.cli.options.stand_trace import calibrated_trace
    from thrustd.daemon.config.loading import load_config
    from thrustd.daemon.results.shots.force import on_stand

    trace, estimator = calibrated_trace(file, recording, span, load_config(config) if config else None)
    natural_Hz = estimator.setup.natural_Hz
    found = analyse(trace.t_s, trace.value, natural_Hz=natural_Hz if natural_Hz and natural_Hz > 0 else None)
    return trace, *on_stand(estimator, found)


def _merit(found: "PulseTrain", shots: Shots) -> dict[str, Measured]:
    from thrustd.core.analysis.pulse_figures import efficiency, specific_impulse_s

    if not shots.mass_bit_kg:
        return {}
    mass_kg = _measured(shots.mass_bit_kg)
    merit = {"mass_bit_kg": mass_kg, "isp_s": specific_impulse_s(found.mean_Ns, mass_kg)}
    if shots.energy_J:
        merit["efficiency"] = efficiency(found.mean_Ns, mass_kg, _measured(shots.energy_J))
    return merit


def _omissions(found: "PulseTrain", shots: Shots, uncertainty: float | None) -> list[str]:
    omissions = []
    if uncertainty is None or (shots.known_Ns and shots.known_uncertainty is None):
        flag = "--known-uncertainty" if shots.known_Ns else "--gain-uncertainty"
        omissions.append(f"the uncertainties leave out that of the calibration; give it with {flag}")
    if shots.rate_Hz and not found.fast:
        omissions.append("--pulse-rate is not used, as the pulses were measured one by one")
    typed = {
        "--pulse-rate": shots.rate_Hz if found.fast else None,
        "--mass-loss": shots.mass_bit_kg,
        "--shot-energy": shots.energy_J,
    }
    if exact := [flag for flag, figure in typed.items() if figure and figure.U is None]:
        omissions.append(f'taken as exact: {", ".join(exact)}; add an uncertainty, as in "+- 1 %"')
    return omissions


def _summary(found: "PulseTrain", more: dict[str, Measured]) -> dict[str, Any]:
    from thrustd.daemon.results.shots.payloads import with_U

    swing = {"frequency_Hz": found.frequency_Hz, "damping_ratio": found.damping_ratio}
    fast = found.fast
    return {
        "pulses": [
            {"time_s": p.time_s, "impulse_Ns": p.impulse_Ns.value, "U_Ns": p.impulse_Ns.U, "terms_Ns": p.terms_Ns}
            for p in found.pulses
        ],
        **with_U({"mean_Ns": found.mean_Ns} | swing | more),
        "terms_Ns": found.terms_Ns,
        "scatter_Ns": found.scatter_Ns,
        "pulse_length_s": found.duration_s or None,
        "inverted": found.inverted,
        "fast": fast
        and with_U({"thrust_N": fast.thrust_N, "rate_Hz": fast.rate_Hz})
        | {"start_s": fast.span[0], "end_s": fast.span[1]},
    }


def _plain(figure: Measured, unit: str = "", factor: float = 1.0) -> str:
    decimals = decimals_for(figure.U * factor or figure.value * factor / 1000)
    return f"{fixed(figure.value * factor, decimals)} ± {fixed(figure.U * factor, decimals)} {unit}".rstrip()


def _introduce(trace: Trace, found: "PulseTrain") -> None:
    say(trace.title)
    say(f"The stand swings at {_plain(found.frequency_Hz, 'Hz')}, damping ratio {_plain(found.damping_ratio)}.")
    if found.inverted:
        say("The signal falls under thrust, and is turned over.")
    if found.duration_s:
        say(f"The impulses are corrected for pulses that last {quantity(found.duration_s, 's', 2)}.")


def _show(found: "PulseTrain", merit: dict[str, Measured]) -> None:
    rows = [["mean impulse bit", with_uncertainty(*found.mean_Ns, "N·s")]]
    if found.fast:
        say(f"From {seconds(found.fast.span)} the pulses come fast, so the bit is the mean thrust over their rate.")
        rows += [
            ["mean thrust", with_uncertainty(*found.fast.thrust_N, "N")],
            ["rate", _plain(found.fast.rate_Hz, "Hz")],
        ]
    else:
        _list(found)
    if math.isfinite(found.scatter_Ns):
        scatter = f"{quantity(found.scatter_Ns, 'N·s', 2)} ({100 * found.scatter_Ns / found.mean_Ns.value:.2g} %)"
        rows.append(["shot-to-shot scatter", f"{scatter}, one s.d." if found.scatter_Ns else "lost in the noise"])
    if "isp_s" in merit:
        rows.append(["specific impulse", _plain(merit["isp_s"], "s")])
    if "efficiency" in merit:
        rows.append(["efficiency", _plain(merit["efficiency"], "%", 100)])
    say("")
    console().print(plain_table(["", "at 95 %"], rows))
    terms = sorted(found.terms_Ns.items(), key=lambda term: -term[1])
    notable = (f"{name.replace('_', ' ')} {quantity(U, 'N·s', 2)}" for name, U in terms if terms[0][1] / 10 <= U)
    say(f"\nThe mean's uncertainty comes mostly from: {', '.join(notable)}.")


def _list(found: "PulseTrain") -> None:
    decimals = max(decimals_for(0.1 / found.frequency_Hz.value), 0)
    rows = [
        [str(number), f"{fixed(pulse.time_s, decimals)} s", with_uncertainty(*pulse.impulse_Ns, "N·s")]
        for number, pulse in enumerate(found.pulses[:MAX_ROWS], 1)
    ]
    say("")
    console().print(plain_table(["pulse", "time", "impulse, at 95 %"], rows, right=[0, 1]))
    if len(found.pulses) > MAX_ROWS:
        say(f"... and {len(found.pulses) - MAX_ROWS} more; --json lists them all.")


def _offer(gain: Measured, unit: str | None) -> None:
    per = f"/{unit}" if unit else ""
    say("\nFor other traces from this stand and sensor, struck at the same distance from the pivot:")
    say(f'  --gain "{gain.value:.6g} N{per}" --gain-uncertainty "{100 * gain.relative:.2g} %"')
