"""The firing in a run, which also holds calibrations and zeros."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from thrustd.cli.options.trace import Span, Trace, seconds
from thrustd.core.analysis.burn import MIN_SEARCHED_SAMPLES, OTHER_SHARE, Burn, NoFiring, OtherEvent
from thrustd.core.analysis.grid import within
from thrustd.daemon.pipeline.events import ProcedureEvent, WeightsEvent
from thrustd.daemon.store.run import Run


def without_thrust(path: Path) -> tuple[list[Span], list[Span]]:
    """When calibration weights may have been on, and when a zero was taken."""
    weighted: list[Span] = []
    zeros, began_s = [], dict[str | int, float]()
    with Run(path) as run:
        since_s = -math.inf if run.first_state().weights.may_be_on else None
        for event in run.events([WeightsEvent]):
            if event.data["may_be_on"]:
                since_s = event.t_s if since_s is None else since_s
            elif since_s is not None:
                weighted, since_s = [*weighted, (since_s, event.t_s)], None
        for step in run.events([ProcedureEvent]):
            if step.data["kind"] == "zero":
                began_s.setdefault(step.data["id"], step.t_s)
                if step.data["state"] == "done":
                    zeros.append((began_s[step.data["id"]], step.t_s))
                if step.data["state"] in ("done", "failed"):
                    del began_s[step.data["id"]]
    return weighted + ([] if since_s is None else [(since_s, math.inf)]), zeros


def greatest_firing(trace: Trace, weighted: Sequence[Span], analyse: Callable[[Trace], Burn]) -> Burn:
    """Each stretch between calibrations is analysed by itself, so that no weight gets into a tare either."""
    first_s, last_s = float(trace.t_s[0]), float(trace.t_s[-1])
    weighted = [(max(a, first_s), min(b, last_s)) for a, b in weighted if a < last_s and first_s < b]
    if not weighted:
        return analyse(trace)
    left_out = f"calibration weights may have been on from {', and from '.join(map(seconds, weighted[:5]))}"
    left_out += f"{', and later' * (len(weighted) > 5)}: that time is left out"
    edges_s, burns = [first_s, *(edge_s for span in weighted for edge_s in span), last_s], []
    for span in zip(edges_s[::2], edges_s[1::2], strict=True):
        part = within(trace.t_s, span)
        if part.stop - part.start >= MIN_SEARCHED_SAMPLES:
            try:
                burns.append(analyse(replace(trace, t_s=trace.t_s[part], value=trace.value[part])))
            except NoFiring:
                continue
    if not burns:
        raise NoFiring(f"no firing was found; {left_out}")
    found, *lesser = sorted(burns, key=lambda burn: -burn.impulse_Ns.value)
    others = [OtherEvent(burn.span, burn.impulse_Ns.value / found.impulse_Ns.value) for burn in lesser]
    others = [other for other in others if other.share > OTHER_SHARE]
    warnings = [*found.warnings, *(other.warning for other in others), left_out]
    return replace(found, warnings=warnings, others=[*found.others, *others])
