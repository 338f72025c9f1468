"""Options that several commands share."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from geoconformal.options import (
    AUTO,
    CHANCES,
    COVARIANCE_FITS,
    EXTRAS,
    METHOD_NAMES,
    OBSERVED,
    TRANSFORM_NAMES,
)

Command = Callable[..., Any]

_LIMIT = re.compile(r"none|auto|[+-]?(inf|[0-9.]+(e[+-]?[0-9]+)?)", re.IGNORECASE)


def _together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def apply(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


def _limit(text: Any) -> float | str | None:
    word = str(text).lower()
    return None if word == "none" else AUTO if word == AUTO else float(text)


def with_both_limits(args: list[str]) -> list[str]:
    """Double a lone auto or none after --limits, since click needs two values there."""
    out: list[str] = []
    for arg, following in zip(args, [*args[1:], ""], strict=False):
        name, _, attached = arg.partition("=")
        out += [name, attached] if name == "--limits" and attached else [arg]
        is_word = out[-2:-1] == ["--limits"] and out[-1].lower() in (AUTO, "none")
        if is_word and not _LIMIT.fullmatch(following):
            out.append(out[-1])
    return out


def _condition(text: Any) -> tuple[str, str | None]:
    if isinstance(text, tuple):
        return text
    column, equals, entry = text.partition("=")
    if not equals:
        raise ValueError(f"{text!r} is not COLUMN=VALUE.")
    return column + "=" * column.endswith("!"), entry or None


def block_size(text: Any) -> float | str:
    """The type of --block-size: a number, or auto."""
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise ValueError(f"{text!r} is neither a number nor auto.") from None


_limit.__name__, _condition.__name__ = "limit", "condition"

data = _together(
    click.option(
        "--value",
        multiple=True,
        help="The column, band or variable to predict. Repeat it for one output each.",
    ),
    click.option("--by", metavar="COLUMN", help="Make one output for each entry of this column."),
    click.option(
        "--where",
        multiple=True,
        type=_condition,
        metavar="COLUMN=VALUE",
        help="Read only the rows with this value, period (2005-04) or range (1..5). "
        "COLUMN!=VALUE leaves them out instead. Repeat it for more values or columns.",
    ),
    click.option(
        "--sites", metavar="FILE", help="A table or a layer with the places, if DATA has only keys."
    ),
    click.option("--sites-layer", help="The layer or sheet of --sites."),
    click.option(
        "--on",
        multiple=True,
        metavar="COLUMN[=COLUMN]",
        help="The key of DATA, and its name in --sites if that differs. [default: the one column "
        "that clearly matches]",
    ),
    click.option(
        "--crs", help="The CRS of DATA or --sites, if it has none; for example EPSG:28992."
    ),
    click.option("--x", help="The column of x or longitude, by name or by position from 0."),
    click.option("--y", help="The column of y or latitude, likewise."),
    click.option("--layer", help="The layer or sheet of DATA."),
    click.option("--encoding", help="A text file's code page, such as cp1250."),
    click.option("--decimal", type=click.Choice([".", ","]), help="A text file's decimal mark."),
    click.option("--unit", help="The values' unit, to label results with. [default: the file's]"),
    click.option(
        "--covariate",
        multiple=True,
        metavar="NAME[=FILE]",
        help="A column, a raster, or points with a column of that name, which help to predict. "
        "Give both forms of a name to fit on the column and predict with the raster.",
    ),
    click.option(
        "--categorical",
        multiple=True,
        metavar="NAME",
        help="A covariate, or the value, whose numbers are codes of classes. Repeat it for more.",
    ),
    click.option(
        "--nodata",
        multiple=True,
        metavar="NUMBER|WORD",
        help="An entry that means missing, in the value and in covariate columns. Repeat it for "
        "more.",
    ),
    click.option(
        "--groups",
        metavar="COLUMN",
        help="The column that names each row's track, borehole or survey. Each has its own error.",
    ),
    click.option(
        "--censored",
        metavar="COLUMN",
        help="The column that marks values as detection limits, with true, <, > or qualifiers "
        "such as U. Entries such as <0.1 need none.",
    ),
    click.option(
        "--detection-limit",
        metavar="NUMBER|COLUMN",
        help="The limit of non-detects that do not state their own, such as ND, trace and 0.",
    ),
    click.option(
        "--time",
        multiple=True,
        metavar="COLUMN|DATE",
        help="First the column of dates to krige along, unless DATA is a model; then the date to "
        "predict at. Give several, or a range FIRST..LAST, for one output each. The column may be "
        "several, as "
        "year,month,day, or the word headings if each date has a column.",
    ),
    click.option(
        "--z",
        multiple=True,
        metavar="COLUMN|NUMBER",
        help="The same for heights or depths. z is the geometry's, and from,to an interval.",
    ),
)

settings = _together(
    click.option(
        "--method",
        type=click.Choice(METHOD_NAMES),
        help="How to make the intervals. [default: adaptive]",
    ),
    click.option(
        "--neighbors", type=int, help="How many of the nearest observations each interval uses."
    ),
    click.option(
        "--bandwidth",
        type=float,
        help="For slscp: the distance in metres over which weights fall. [default: fitted]",
    ),
    click.option(
        "--covariance",
        type=click.Choice(COVARIANCE_FITS),
        help="How to fit the covariance. [default: likelihood]",
    ),
    click.option(
        "--transform",
        type=click.Choice([AUTO, "none", *TRANSFORM_NAMES]),
        help="Krige the transformed values, which helps if they are skewed. [default: auto, "
        "which chooses by the held-out score]",
    ),
    click.option(
        "--limits",
        nargs=2,
        type=_limit,
        metavar="LOW HIGH|auto|none",
        help="Lowest and highest possible value. --limits 0 none means never negative. [default: "
        "auto, which assumes those that the data keep to]",
    ),
    click.option("--seed", type=int, help="The seed of every random choice. [default: 0]"),
    click.option("--threads", type=int, help="How many threads to use. [default: one a core]"),
)

level = click.option(
    "--level",
    default=0.9,
    show_default=True,
    help="The share of new measurements that the intervals should hold.",
)

exceeds = click.option(
    "--exceeds",
    multiple=True,
    type=float,
    help="Add the probability of being above this value.",
)

results = _together(
    level,
    click.option(
        "--extra",
        "extras",
        multiple=True,
        type=click.Choice([*EXTRAS, CHANCES]),
        help="Add the distance to the nearest observation, whether that distance was tested, "
        "or the chance of each class.",
    ),
    exceeds,
)

limit = click.option("--exceeds", type=float, required=True, help="The limit.")

period = _together(
    click.option(
        "--period",
        metavar="YEAR|MONTH|FIRST..LAST",
        help="Give results for the mean over this period, such as 2005 or 2005-04.",
    ),
    click.option(
        "--count-over",
        type=float,
        help="With --period, give results for the number of steps above this value.",
    ),
)

area = _together(
    click.option(
        "--resolution", "--res", type=float, help="The cell size, in the output CRS's unit."
    ),
    click.option(
        "--mask",
        metavar="FILE|hull",
        help="Work only inside these polygons, this raster's data, or the observations' outline.",
    ),
    click.option("--mask-layer", help="The layer of the mask's file."),
)

grid = _together(
    area,
    click.option(
        "--bounds",
        nargs=4,
        type=float,
        metavar="LEFT BOTTOM RIGHT TOP",
        help="The map's extent, in the output CRS's unit.",
    ),
    click.option("--like", metavar="RASTER", help="Use this raster's grid."),
    click.option("--dst-crs", help="The output's CRS. [default: that of DATA]"),
    click.option(
        "--observed",
        type=click.Choice(OBSERVED),
        default="predict",
        help="What a cell gets if an observation lies on its centre: an interval for a new "
        "measurement, one from the other observations, or the value itself. [default: predict]",
    ),
)


def source(name: str) -> Callable[[Command], Command]:
    """The options that go with another input file."""
    return _together(
        click.option(
            f"--{name}-crs",
            help=f"The CRS of the {name}, if they have none. [default: that of DATA]",
        ),
        click.option(f"--{name}-layer", help=f"The layer or sheet of the {name}."),
    )


output_layer = click.option("--output-layer", help="The layer to write, in a GeoPackage.")

style = click.option(
    "--style/--no-style", default=True, help="Write a QGIS style with the output. [default: style]"
)

overwrite = click.option("--overwrite", is_flag=True, help="Replace outputs that exist.")


def _start_events(context: click.Context, _: object, wanted: bool) -> None:
    if wanted:
        context.obj.start_events()


def _watch_file(context: click.Context, _: object, path: Path | None) -> None:
    if path:
        context.obj.cancel_file = path


output = _together(
    overwrite,
    click.option("--json", "as_json", is_flag=True, help="Print the result as JSON on stdout."),
    click.option(
        "--events",
        is_flag=True,
        is_eager=True,
        expose_value=False,
        callback=_start_events,
        help="For programs: print progress, notices and the result on stdout, as a line of JSON "
        "each.",
    ),
    click.option(
        "--cancel-file",
        type=click.Path(path_type=Path),
        expose_value=False,
        callback=_watch_file,
        help="For programs: stop, and leave nothing behind, once this file exists.",
    ),
)
