"""thrustd budget"""

from pathlib import Path
from typing import Annotated, Any

import typer

from thrustd.cli.options.flags import option
from thrustd.cli.options.quantities import quantity_flag
from thrustd.cli.terminal.output import JsonFlag, PlotFlag, print_json, warn
from thrustd.core.errors import Refusal
from thrustd.daemon.results.plots.figure import figure_file


def budget(
    config: Annotated[
        Path | None, typer.Argument(help="A stand's configuration. Default: VF-6.", show_default=False)
    ] = None,
    *,
    thrust: Annotated[str, option('The thrust, such as "600 mN".')],
    allowed: Annotated[
        str | None, typer.Option(metavar="Q", help='Derive the drift limits from this uncertainty, such as "7 mN".')
    ] = None,
    age: Annotated[str | None, option('Plan for a zero this old, such as "2 h".')] = None,
    data_dir: Annotated[
        Path | None, option("Where the stand saved its calibration and drift. Default: CONFIG's data folder.", "DIR")
    ] = None,
    plot: PlotFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """The design-stage uncertainty budget at a thrust, and the drift limits."""
    from thrustd.cli.terminal.budget_sheet import show_budget
    from thrustd.daemon.config.loading import load_config, load_example
    from thrustd.daemon.results.design_budget import design_budget, stand_budget

    thrust_N, allowed_N = quantity_flag("--thrust", thrust, "N"), quantity_flag("--allowed", allowed, "N", least=0)
    stand = load_config(config) if config else load_example("vf6")
    age_s = quantity_flag("--age", age, "s", least=0)
    if data_dir and age_s is None and stand.setup.calibration:
        raise Refusal("--data-dir needs --age, as the configuration has a calibration of its own")
    asked = stand, thrust_N, allowed_N, age_s
    sheet: dict[str, Any] = stand_budget(*asked, data_dir) if config or data_dir else design_budget(*asked)
    warn(*sheet["warnings"])
    if plot:
        from thrustd.daemon.results.plots.budget import draw_pareto

        with figure_file(plot, 7.0, 4.2) as figure:
            draw_pareto(figure, sheet)
    if as_json:
        print_json(sheet)
    else:
        show_budget(sheet)
