"""`thrustd ringdown`: a stand's frequency, damping and mass from a free swing."""

import math
from typing import TYPE_CHECKING, Annotated, Any

from thrustd.cli.options.flags import option
from thrustd.cli.options.quantities import quantity_flag, share_flag
from thrustd.cli.options.recording import RecordingFlags, with_series_flags
from thrustd.cli.options.trace import Trace, TraceArgument, load_trace, seconds, window_span
from thrustd.cli.terminal.output import JsonFlag, PlotFlag, console, plain_table, print_json, say, warn
from thrustd.core.errors import Refusal
from thrustd.core.quantities.display import decimals_for, fixed, quantity, with_uncertainty
from thrustd.daemon.results.plots.figure import figure_file

if TYPE_CHECKING:
    from thrustd.core.analysis.grid import Measured
    from thrustd.core.analysis.ringdown import Ringdown

NOTHING_RINGS = "nothing rings here: no free swing stands out from the noise; check --signal and --window"
_KEYS = ("frequency_Hz", "damping_ratio", "decay_rate_per_s", "moving_mass_kg", "damping_kg_s")


@with_series_flags
def ringdown(
    file: TraceArgument,
    window: Annotated[str | None, option("Fit these seconds. Default: the strongest free decay.", "A:B")] = None,
    stiffness: Annotated[
        str | None, option('Such as "1.51 mN/um"; gives the mass and damping coefficient. Default: the run\'s.')
    ] = None,
    stiffness_uncertainty: Annotated[str | None, option('At 95 %, such as "1 %".')] = None,
    as_json: JsonFlag = False,
    plot: PlotFlag = None,
    *,
    recording: RecordingFlags,
) -> None:
    """Find a stand's natural frequency and damping from a free swing."""
    from thrustd.core.analysis.ringdown import find_ringdown

    stiffness_N_m = quantity_flag("--stiffness", stiffness, "N/m", least=1e-12)
    uncertainty = share_flag("--stiffness-uncertainty", stiffness_uncertainty)
    trace = load_trace(file, recording, window_span(window))
    if stiffness_N_m is None and trace.stand and trace.stand.stiffness_N_m:
        stiffness_N_m, uncertainty = (
            trace.stand.stiffness_N_m,
            trace.stand.stiffness_uncertainty if uncertainty is None else uncertainty,
        )
    if stiffness_N_m is None and uncertainty is not None:
        raise Refusal("--stiffness-uncertainty needs --stiffness")
    found = find_ringdown(trace.t_s, trace.value, whole=window is not None)
    warnings = list(found.warnings) if found else [NOTHING_RINGS]
    figures: dict[str, Measured] = {}
    if found:
        figures = dict(zip(_KEYS, (found.frequency_Hz, found.damping_ratio, found.rate_per_s), strict=False))
    if found and stiffness_N_m:
        figures["moving_mass_kg"] = found.mass_kg(stiffness_N_m, uncertainty or 0.0)
        figures["damping_kg_s"] = found.damping_kg_s(stiffness_N_m, uncertainty or 0.0)
        if uncertainty is None:
            warnings.append("the uncertainties leave out that of the stiffness; give it with --stiffness-uncertainty")
    if found and trace.stand and trace.stand.null_coil:
        warnings.append(
            "this is a null-coil stand: unless its loop was off, these figures are the loop's, not the stand's"
        )
    if plot:
        from thrustd.cli.commands.analyse.plots.ringdown import draw_ringdown

        with figure_file(plot, height_in=7.0 if found else 3.5) as figure:
            draw_ringdown(figure, trace, found)
    if as_json:
        print_json(
            _summary(trace, found, figures) | {"stiffness_N_m": stiffness_N_m, "warnings": trace.warnings + warnings}
        )
    elif found:
        _show(trace, found, figures, stiffness_N_m, chosen=window is None)
    warn(*warnings)


def _summary(trace: Trace, found: "Ringdown | None", figures: "dict[str, Measured]") -> dict[str, Any]:
    summary = trace.header()
    for key in _KEYS:
        summary[key], summary[f"U_{key}"] = figures.get(key, (None, None))
    return summary | {
        "start_s": found and found.decay.span[0],
        "end_s": found and found.decay.span[1],
        "amplitude": found and found.decay.amplitude,
        "free_decay": bool(found and found.decays),
        "other_decays": [
            {
                "start_s": other.span[0],
                "end_s": other.span[1],
                "frequency_Hz": other.natural_Hz,
                "damping_ratio": other.ratio,
            }
            for other in (found.others if found else [])
        ],
        "other_modes": [
            {"frequency_Hz": mode.natural_Hz, "damping_ratio": mode.ratio, "amplitude": abs(mode.size)}
            for mode in (found.modes if found else [])
        ],
        "steady_lines_Hz": found.lines_Hz if found else [],
    }


def _show(
    trace: Trace, found: "Ringdown", figures: "dict[str, Measured]", stiffness_N_m: float | None, chosen: bool
) -> None:
    decay = found.decay
    say(trace.title)
    took = "Took the free decay" if chosen and found.decays else "Fitted the swing"
    amplitude = trace.shown(decay.amplitude)
    say(f"{took} from {seconds(decay.span)}: {decay.periods:.0f} periods, from an amplitude of {amplitude}.")
    for other in found.others:
        say(
            f"Another free decay runs from {seconds(other.span)}: "
            f"{other.natural_Hz:.4g} Hz, damping ratio {other.ratio:.2g}."
        )
    for mode in found.modes:
        say(
            f"Another mode rings with it, and was fitted too: {mode.natural_Hz:.4g} Hz, "
            f"damping ratio {mode.ratio:.2g}, from an amplitude of {trace.shown(abs(mode.size))}."
        )
    if found.lines_Hz:
        say(f"Steady lines were set aside: {', '.join(f'{Hz:.4g} Hz' for Hz in found.lines_Hz)}.")
    rows = [
        ["natural frequency" if found.dies_away else "frequency", with_uncertainty(*found.frequency_Hz, "Hz")],
        ["damping ratio", with_uncertainty(*found.damping_ratio, "")],
    ]
    if found.decays:
        rows.append(["time constant", with_uncertainty(*found.time_constant_s, "s")])
    if stiffness_N_m:
        rows.append(["stiffness, as given", quantity(stiffness_N_m, "N/m", 4)])
        rows.append(["moving mass", with_uncertainty(*figures["moving_mass_kg"], "kg")])
        rows.append(["damping coefficient", with_uncertainty(*figures["damping_kg_s"], "kg/s")])
    say("")
    console().print(plain_table(["", "at 95 %"], rows))
    if not found.dies_away:
        say(
            "\nNothing is offered for the configuration: a line that does not die away may be hum or a pump.\n"
            "Tap the stand and record for longer. If the tap changes this swing, it is the stand's own."
        )
        return
    say("\nFor the configuration:\n\n[stand]")
    say(f'natural_frequency = "{_rounded(found.frequency_Hz)} Hz"')
    if stiffness_N_m and found.decays:
        damping = figures["damping_kg_s"]
        say(f'damping = "{_rounded(damping)} kg/s"')
        say(f'damping_uncertainty = "{math.ceil(1000 * damping.relative) / 10:g} %"')
    elif found.decays:
        say("# With --stiffness, damping and damping_uncertainty follow.")


def _rounded(figure: "Measured") -> str:
    return fixed(figure.value, decimals_for(min(figure.U, abs(figure.value) / 10)))
