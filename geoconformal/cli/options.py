"""Options that several commands share."""

from collections.abc import Callable
from typing import Any

import click

from geoconformal.engine.request import EXTRAS
from geoconformal.engine.scale import TRANSFORMS
from geoconformal.engine.settings import FITS, METHODS

Command = Callable[..., Any]


def _together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def apply(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


def _limit(text: Any) -> float | None:
    return None if str(text).lower() == "none" else float(text)


_limit.__name__ = "limit"

data = _together(
    click.option("--value", help="The column or band to predict."),
    click.option("--crs", help="The CRS of DATA, if it has none: EPSG:28992."),
    click.option("--x", help="A table's column of x or longitude."),
    click.option("--y", help="A table's column of y or latitude."),
    click.option("--layer", help="The layer or sheet of DATA."),
    click.option(
        "--covariate",
        multiple=True,
        metavar="NAME[=RASTER]",
        help="A column or a raster. Give both to fit on the column and predict with the raster.",
    ),
)

settings = _together(
    click.option("--method", type=click.Choice(list(METHODS)), help="[default: adaptive]"),
    click.option("--neighbors", type=int, help="Observations in each neighbourhood."),
    click.option("--bandwidth", type=float, help="For slscp, in metres. [default: searched for]"),
    click.option("--covariance", type=click.Choice(FITS), help="[default: likelihood]"),
    click.option("--transform", type=click.Choice(list(TRANSFORMS)), help="For skewed values."),
    click.option(
        "--limits",
        nargs=2,
        type=_limit,
        metavar="LOW HIGH",
        help="What values cannot pass: 0 none.",
    ),
    click.option("--seed", type=int, help="Seeds every random choice. [default: 0]"),
    click.option("--threads", type=int, help="[default: one a core]"),
)

level = click.option(
    "--level", default=0.9, show_default=True, help="The share of values to cover."
)

results = _together(
    level,
    click.option(
        "--extra", "extras", multiple=True, type=click.Choice(EXTRAS), help="Add this result."
    ),
    click.option(
        "--exceeds", multiple=True, type=float, help="Add the probability of passing this."
    ),
)

output = _together(
    click.option("--overwrite", is_flag=True, help="Replace outputs that exist."),
    click.option("--json", "as_json", is_flag=True, help="Print the result as JSON on stdout."),
)
