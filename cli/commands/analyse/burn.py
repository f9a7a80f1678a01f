"""`thrustd burn`: a firing on a load cell, as impulse, thrust and time."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from thrustd.cli.options.flags import option
from thrustd.cli.options.gain import newtons_per_unit, per_unit
from thrustd.cli.options.motor import check_out, with_motor_flags, write_eng
from thrustd.cli.options.quantities import quantity_flag, share_flag
from thrustd.cli.options.recording import RecordingFlags, with_series_flags
from thrustd.cli.options.trace import Trace, TraceArgument, is_run, load_trace, seconds, window_span
from thrustd.cli.terminal.output import JsonFlag, PlotFlag, console, plain_table, print_json, say, warn
from thrustd.core.analysis.motor_class import classes_within, designation, motor_class
from thrustd.core.errors import Refusal
from thrustd.core.quantities.display import decimals_for, fixed, quantity, suitable_unit, with_uncertainty
from thrustd.core.uncertainty.gum import DYNAMIC_MARGIN
from thrustd.daemon.results.plots.figure import figure_file
from thrustd.drivers.recordings.motor_header import MotorHeader

if TYPE_CHECKING:
    from thrustd.core.analysis.burn import Burn
    from thrustd.core.analysis.dynamics import Dynamics


@with_series_flags
@with_motor_flags
def burn(
    file: TraceArgument,
    config: Annotated[
        Path | None, typer.Argument(help="The stand, for its cells, calibration and budget.", show_default=False)
    ] = None,
    gain: Annotated[str | None, option('Force per unit of signal, such as "553.067 N/V".')] = None,
    gain_uncertainty: Annotated[str | None, option('Of the calibration, at 95 %, such as "0.5 %".')] = None,
    window: Annotated[str | None, option("Seek and integrate the firing within these seconds.", "A:B")] = None,
    natural_frequency: Annotated[
        str | None, option('The stand\'s, such as "92 Hz". Default: from its ringing, if it rings.')
    ] = None,
    tared: Annotated[
        bool, typer.Option("--tared", help="The trace's zero is true as it stands. Implied for .eng and .rse files.")
    ] = False,
    out: Annotated[Path | None, option("Write the thrust curve as a RASP motor file.", "FILE.eng")] = None,
    as_json: JsonFlag = False,
    plot: PlotFlag = None,
    *,
    recording: RecordingFlags,
    motor: MotorHeader,
) -> None:
    """Find a firing, and give its total impulse, peak and mean thrust, and burn time."""
    from thrustd.core.analysis.burn import with_gain_uncertainty

    check_out(out, motor, file)
    uncertainty = share_flag("--gain-uncertainty", gain_uncertainty)
    natural_Hz = quantity_flag("--natural-frequency", natural_frequency, "Hz", least=1e-3)
    span = window_span(window)
    # The zeros may lie outside the window.
    reach_s = 5 * (span[1] - span[0])
    wider = span[0] - reach_s, span[1] + reach_s
    if config or (is_run(file) and gain is None and recording.signal is None):
        from thrustd.cli.options.stand_trace import calibrated_trace
        from thrustd.daemon.config.loading import load_config
        from thrustd.daemon.results.shots.force import relative_uncertainty_of

        if gain is not None or uncertainty is not None:
            raise Refusal("the stand's own calibration and budget apply: leave out --gain and --gain-uncertainty")
        trace, estimator = calibrated_trace(file, recording, wider, load_config(config) if config else None)
        gain_N, warnings = 1.0, list[str]()
        natural_Hz = natural_Hz or estimator.setup.natural_Hz
    else:
        trace, estimator = load_trace(file, recording, wider, "N" if gain is None else per_unit(gain)), None
        gain_N, warnings = newtons_per_unit(trace, gain)
    tared = tared or trace.motor is not None
    force = replace(trace, value=trace.value * gain_N)
    found = _analysed(file, force, natural_Hz=natural_Hz, window=span, tared=tared)
    if estimator:
        uncertainty = relative_uncertainty_of(estimator, found.mean_N.value)
    found = with_gain_uncertainty(found, uncertainty or 0.0)
    warnings += found.warnings
    if uncertainty is None:
        warnings.append("the uncertainties leave out that of the calibration; give it with --gain-uncertainty")
    if out:
        warnings += write_eng(out, found, trace.source, motor, trace.motor)
    if plot:
        from thrustd.cli.commands.analyse.plots.burn import draw_burn

        with figure_file(plot, height_in=7.0) as figure:
            draw_burn(figure, replace(trace, t_s=found.t_s, value=found.thrust_N, unit="N"), found)
    if as_json:
        from thrustd.daemon.results.shots.payloads import burn_details, burn_payload

        summary = (
            burn_payload(found)
            | burn_details(found)
            | {"tared": tared, "gain_uncertainty": uncertainty, "warnings": trace.warnings + warnings}
        )
        print_json(trace.header() | summary)
    else:
        _show(trace, found, tared)
        if out:
            say(f"Wrote {out}.")
    warn(*warnings)


def _analysed(path: Path, force: Trace, **options: Any) -> "Burn":
    from thrustd.core.analysis.burn import analyse_burn

    if not is_run(path):
        return analyse_burn(force.t_s, force.value, **options)
    from thrustd.cli.options.run_firings import greatest_firing, without_thrust

    weighted, zeros = without_thrust(path)
    return greatest_firing(force, weighted, lambda part: analyse_burn(part.t_s, part.value, idle=zeros, **options))


def _show(trace: Trace, found: "Burn", tared: bool) -> None:
    say(trace.title)
    say(f"The thrust is above 5 % of its peak from {seconds(found.span)}.")
    say(_tare_account(found, tared))
    if found.inverted:
        say("The signal falls under thrust, and is turned over.")
    rows = [
        ["total impulse", with_uncertainty(*found.impulse_Ns, "N·s")],
        ["peak thrust", with_uncertainty(*found.peak_N, "N")],
        ["mean thrust", with_uncertainty(*found.mean_N, "N")],
        ["burn time", with_uncertainty(*found.duration_s, "s")],
    ]
    say("")
    console().print(plain_table(["", "at 95 %"], rows))
    terms = sorted(found.impulse_terms_Ns.items(), key=lambda term: -term[1])
    largest_Ns = terms[0][1]
    factor, unit = suitable_unit(largest_Ns, "N·s")
    decimals = decimals_for(largest_Ns / factor)
    notable = [
        f"{name.replace('_', ' ')} {fixed(size / factor, decimals)} {unit}"
        for name, size in terms
        if size >= largest_Ns / 10
    ]
    say("")
    if largest_Ns:
        say(f"The impulse's uncertainty comes mostly from: {', '.join(notable)}.")
    if name := designation(found.impulse_Ns.value, found.mean_N.value):
        classes = classes_within(*found.impulse_Ns)
        doubt = f" Within its uncertainty it may be of class {' or '.join(classes)}." if len(classes) > 1 else ""
        say(f"As a rocket motor it is of class {motor_class(found.impulse_Ns.value)}: {name}.{doubt}")
    if trace.motor is None:
        say(_dynamics_verdict(found.dynamics))


def _tare_account(found: "Burn", tared: bool) -> str:
    if not found.zeros_N:
        return "Its zero is taken as true." if tared else "It is cut to the firing, so its zero is assumed."
    zeros = " and ".join(
        f"{quantity(zero_N, 'N')} ({seconds(span)})"
        for zero_N, span in zip(found.zeros_N, found.zero_spans, strict=True)
    )
    if found.spent_weight_N is None:
        return f"Tared on {zeros}."
    weight = quantity(found.spent_weight_N, "N", 2)
    return f"Tared on {zeros}.\nThe zero fell by {weight}, taken as propellant spent during the burn."


def _dynamics_verdict(dynamics: "Dynamics") -> str:
    band = f"The thrust's band is {'at least ' * dynamics.band_is_least}{quantity(dynamics.thrust_band_Hz, 'Hz', 2)}"
    needed = f"{band}, so the stand needs {quantity(DYNAMIC_MARGIN * dynamics.thrust_band_Hz, 'Hz', 2)} or more."
    if dynamics.natural_Hz is None:
        return f"{needed} Its natural frequency could not be estimated, as no ringing shows: give --natural-frequency."
    verdict = {True: "enough", False: "too slow", None: "perhaps enough, but the samples are too slow to tell"}
    has = "It rings at" if dynamics.from_ringing else "It has"
    lowest, *higher = (quantity(mode_Hz, "Hz") for mode_Hz in dynamics.modes_Hz or [dynamics.natural_Hz])
    modes = f"{lowest} (and at {', '.join(higher)})" if higher else lowest
    return f"{needed} {has} {modes}: {verdict[dynamics.adequate]}."
