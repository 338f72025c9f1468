"""The rows of the table of options as flags: how they are typed, and what Python gets for them."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import click

from geoconformal.errors import Option
from geoconformal.options import AUTO, READING, REQUESTS, Row

_NONE = "none"
_LIMIT = re.compile(r"none|auto|[+-]?(inf|[0-9.]+(e[+-]?[0-9]+)?)", re.IGNORECASE)
_SHORT_FLAGS = {"resolution": ["--res"]}
FILES_WITH_LAYERS = ("points", "polygons", "table")


def limit(text: Any) -> float | str | None:
    """One end of --limits."""
    word = str(text).lower()
    return None if word == _NONE else AUTO if word == AUTO else float(text)


def condition(text: str) -> tuple[str, str | None]:
    """The key and the entry of one --where."""
    column, equals, entry = text.partition("=")
    if not equals:
        raise ValueError(f"{text!r} is not COLUMN=VALUE.")
    return column + ("=" if column.endswith("!") else ""), entry or None


def size(text: Any) -> float | str:
    """A number, or the word auto."""
    try:
        return AUTO if text == AUTO else float(text)
    except ValueError:
        raise ValueError(f"{text!r} is neither a number nor auto.") from None


KINDS: dict[str, dict[str, Any]] = {
    "text": {},
    "column": {"metavar": "COLUMN"},
    "words": {"multiple": True},
    "choice": {},
    "choices": {"multiple": True},
    "switch": {"is_flag": True},
    "on": {"default": True},
    "count": {"type": int},
    **{kind: {"type": float} for kind in ("number", "share", "distance")},
    "numbers": {"type": float, "multiple": True},
    "size": {"type": size, "metavar": "METRES|auto"},
    "extent": {"type": float, "nargs": 4, "metavar": "LEFT BOTTOM RIGHT TOP"},
    "limits": {"type": limit, "nargs": 2, "metavar": "LOW HIGH|auto|none"},
    "conditions": {"type": condition, "multiple": True, "metavar": "COLUMN=VALUE"},
    **{
        kind: {"metavar": "FILE"}
        for kind in (*FILES_WITH_LAYERS, "raster", "new layer", "new page")
    },
}
"""What click needs to know of each kind of option."""


def key_of(row: Row) -> str:
    """The name under which click hands over a row's value."""
    return row.flag or row.name


def flag_of(row: Row) -> str:
    """A row's flag, with its hyphens."""
    return _as_flag(key_of(row))


def _as_flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def as_click_options(rows: Iterable[Row]) -> list[click.Option]:
    """The flags of some rows. Rows that share one, as the two meanings of `time` do, are joined."""
    options: dict[str, click.Option] = {}
    for row in (each for given in rows if given.kind for each in (given, *companions(given))):
        if (flag := flag_of(row)) in options:
            options[flag].help = f"{options[flag].help} After that, or with a model: {_help(row)}"
            continue
        names = [f"{flag}/--no-{row.name}" if row.kind == "on" else flag]
        settings: dict[str, Any] = {"type": click.Choice(row.choices)} if row.choices else {}
        if row.default is not None:
            settings |= {"default": row.default, "show_default": True}
        options[flag] = click.Option(
            names + _SHORT_FLAGS.get(row.name, []),
            help=_help(row),
            required=row.required,
            **settings | KINDS[row.kind],
        )
    return list(options.values())


def companions(row: Row) -> Iterator[Row]:
    """The options that say how to read an input file, which Python has no need of."""
    if row.kind in FILES_WITH_LAYERS:
        name, needs = row.name, (row.name,)
        yield Row(f"{name}_layer", "", f"The layer or sheet of the {name}.", "text", needs=needs)
        if name not in ("sites", "mask"):
            help = f"The CRS of the {name}, if they have none; by default that of DATA."
            yield Row(f"{name}_crs", "", help, "text", needs=needs)


def _help(row: Row) -> str:
    repeats = "Repeat it for more." if KINDS[row.kind].get("multiple") and not row.typed else ""
    denial = f"The word {_NONE} says that there are none." if row.deniable else ""
    text = " ".join(filter(None, [row.help, row.typed, repeats, denial]))
    return re.sub(r"`(\w+)`", lambda name: _as_flag(name[1]), text)


def with_both_limits(args: list[str]) -> list[str]:
    """Double a lone auto or none after --limits, since click needs two values there."""
    out: list[str] = []
    for arg, following in zip(args, [*args[1:], ""], strict=False):
        name, _, attached = arg.partition("=")
        out += [name, attached] if name == "--limits" and attached else [arg]
        is_word = out[-2:-1] == ["--limits"] and out[-1].lower() in (AUTO, _NONE)
        if is_word and not _LIMIT.fullmatch(following):
            out.append(out[-1])
    return out


def check_needs(rows: Iterable[Row], typed: dict[str, Any]) -> None:
    """Refuse a flag that does nothing without another."""
    for row in (each for given in rows for each in (given, *companions(given))):
        if row.needs and typed.get(key_of(row)) and not any(typed[name] for name in row.needs):
            raise click.ClickException(f"{flag_of(row)} needs {_as_flag(row.needs[0])}.")


def as_argument(row: Row, typed: Any) -> Any:
    """What Python takes for what was typed after a flag."""
    if row.deniable and typed in (_NONE, (_NONE,)):
        return []
    if row.kind == "choice" and typed == _NONE:
        return None
    if row.kind == "limits" and typed == (AUTO, AUTO):
        return AUTO
    if row.name == "on" and len(typed) == 1:
        return typed[0].split("=", 1)
    return typed


def format_flag(option: Option) -> str:
    """An option that a message names, as it is typed in the shell."""
    if not option.name:
        return str(option) if option.value is None else f"`geoconformal {option.value}`"
    flag, values = flag_and_values(option)
    values = [f'"{each}"' if " " in each else each for each in values]
    # A model file gives a list back as a tuple.
    if values and (isinstance(option.value, dict | list) or option.name == "nodata"):
        return " ".join(f"{flag} {value}" for value in values)
    return " ".join([flag, *values])


def flag_and_values(option: Option) -> tuple[str, list[str]]:
    """The flag of an option that a message names, and the words to type after it."""
    table = REQUESTS if option.of == "output" or option.name not in READING else READING
    if option.of in ("", "output") and option.name in table:
        flag = flag_of(table[option.name])
    else:
        flag = _as_flag(f"{option.of}_{option.name}".strip("_"))

    match option.value:
        case None | True:
            return flag, []
        case []:
            return flag, [_NONE]
        case (first, second) if option.name == "on":
            return flag, [f"{first}={second}"]
        case dict(entries):
            return flag, [
                re.sub(r" *!==$", "!=", f"{name}=") + str(value)
                for name, values in entries.items()
                for value in (values if isinstance(values, list | tuple) else [values])
            ]
        case [*values]:
            return flag, list(map(_format_value, values))
        case value:
            return flag, [_format_value(value)]


def _format_value(value: object) -> str:
    if value is None:
        return _NONE
    return f"{value:.12g}" if isinstance(value, float) else str(value)
