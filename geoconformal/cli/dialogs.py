"""QGIS's dialogs, as the data that the plugin is packed with.

Each option that has a label becomes a field. A few are easier to fill in as several fields, which
`_PARTS` lists. `qgis/fields.py` says what each kind of field does.
"""

import re
from dataclasses import asdict, replace
from typing import Any

from geoconformal.cli.catalogue import COMMANDS, Command
from geoconformal.cli.flags import flag_of
from geoconformal.options import DATA, READING, SETTINGS, Row


def _part(name: str, kind: str, label: str, help: str, **more: Any) -> Row:
    return Row(name, "", help, kind, label, **more)


_SAVED = _part(
    "fitted",
    "model",
    "Or a saved model",
    "A file from “Fit and save a model”, in place of the observations and all their settings.",
    basic=True,
    excludes=("input",),
)
_MORE = _part("more", "flags", "More command-line options", "Any others, such as --threads 2.")
_ANY_FIELD = "As the field to predict, choose any of them."

_PARTS = {
    READING["on"]: (
        _part("on", "column", "Key field of the observations", "It names each row's site."),
        _part(
            "sites_on",
            "sites column",
            "Key field of the sites",
            "The same key in the sites, if it has another name there.",
            needs=("on",),
        ),
        _part(
            "site_headings",
            "tick",
            "The fields' names are the sites",
            f"For a table with a field for each site. {_ANY_FIELD}",
        ),
    ),
    READING["covariates"]: (
        _part(
            "covariates",
            "rasters",
            "Covariate rasters",
            "Rasters that help to predict, such as elevation for temperature.",
            basic=True,
        ),
        _part(
            "covariate_fields",
            "columns",
            "Covariate fields",
            "Fields that help to predict. Any layer to predict at needs fields of the same names.",
        ),
        _part(
            "other_points",
            "other points",
            "Points with a second variable",
            "A layer in which something related was measured. It may be the observations' own.",
            needs=("other_fields",),
        ),
        _part(
            "other_fields",
            "other columns",
            "Fields of the second variable",
            "They are kriged from those points, so no other layer needs them.",
        ),
    ),
    READING["time"]: (
        _part("time_field", "column", "Date field", "For places that were measured repeatedly."),
        _part(
            "time_parts",
            "further columns",
            "Further fields of the date",
            "The month and the day, if the date field is the year; or the time of day.",
            needs=("time_field",),
        ),
        _part(
            "time_headings",
            "tick",
            "The fields' names are the dates",
            f"For a table with a field for each date, month or year. {_ANY_FIELD}",
            choices=("headings",),
            excludes=("time_field",),
        ),
        _part(
            "time",
            "text",
            "Date to predict at",
            "Such as 2024-05-01. A map needs it; points and zones may have their own date field.",
            needs=("time_field", "time_headings", "fitted"),
        ),
    ),
    READING["z"]: (
        _part("z_field", "column", "Depth or height field", "For intervals, this is the top."),
        _part(
            "z_bottom",
            "further columns",
            "Bottom field of an interval",
            "Each sample then lies halfway between the depth field and this one.",
            needs=("z_field",),
        ),
        _part(
            "use_z",
            "tick",
            "Use the points' Z as the depth or height",
            "For a layer of 3D points, in place of a field.",
            choices=("z",),
            excludes=("z_field",),
        ),
        _part(
            "z",
            "text",
            "Depth or height to predict at",
            "Such as 0.5, or a layer such as 0-30. Points and zones may have their own "
            "depth field.",
            needs=("z_field", "use_z", "fitted"),
        ),
    ),
    SETTINGS["limits"]: (
        _part("lowest", "lowest", "Lowest possible value", "No bound goes below it."),
        _part("highest", "highest", "Highest possible value", "100 for a percentage, say."),
    ),
}
_REQUEST_PARTS = {
    "extras": (
        _part(
            "support",
            "tick",
            "Add the distance to the data, and whether it is supported",
            "This fills the places that lie farther from the data than could be tested, marked 0.",
            choices=("distance", "supported"),
        ),
        _part("sd", "tick", "Add the standard deviation", "Of a new measurement.", choices=("sd",)),
        _part(
            "chances", "tick", "Add the chance of each class", "For classes.", choices=("chances",)
        ),
    ),
    "block_size": (
        _part(
            "blocks",
            "tick",
            "Test as far from the data as a map lies",
            "Leave out whole blocks. It is slower, and the fairer test of a map with gaps.",
            choices=("auto",),
            basic=True,
        ),
    ),
    "show": (
        _part(
            "show",
            "choice",
            "Band to show",
            "The raster has them all. The chance is that of the first threshold.",
            choices=("width, or the likeliest class", "prediction", "lower", "upper", "chance"),
            basic=True,
        ),
    ),
}


def dialogs() -> list[dict[str, Any]]:
    """Each algorithm, with its help and its fields."""
    return [
        {
            "command": command.name,
            "title": command.title,
            "help": [*command.help, command.in_qgis],
            "fields": list(map(_as_field, _rows(command))),
        }
        for command in COMMANDS
        if command.title
    ]


def _rows(command: Command) -> list[Row]:
    """A dialog's rows in order. Each one's `flag` is written out, and empty for a file."""
    only_fits = command.name == "fit"
    rows = [replace(DATA, required=only_fits)]
    for row in *READING.values(), *SETTINGS.values():
        rows += [replace(each, flag=flag_of(row)) for each in _PARTS.get(row, [row])]
    rows += [] if only_fits else [_SAVED]
    rows += command.files
    for row in *command.requests, *command.flags:
        rows += [replace(each, flag=flag_of(row)) for each in _REQUEST_PARTS.get(row.name, [row])]
    rows = [row for row in rows if row.label and not (only_fits and row.name in ("time", "z"))]
    # Outputs come last, when all the inputs that they must not replace are known.
    return sorted([*rows, _MORE], key=lambda row: row.kind.startswith("new "))


def _as_field(row: Row) -> dict[str, Any]:
    several = "Put semicolons between several." if row.kind in ("words", "conditions") else ""
    help = re.sub(r"`(\w+)`", r"“\1”", " ".join(filter(None, [row.help, row.typed, several])))
    kept = ("kind", "label", "flag", "choices", "default", "required")
    return {
        **{key: value for key, value in asdict(row).items() if key in kept},
        "name": row.field or row.name.upper(),
        "help": help,
        "advanced": not (row.basic or row.kind.startswith("new ")),
        "needs": [name.upper() for name in row.needs],
        "excludes": [name.upper() for name in row.excludes],
    }
