"""Options and messages as the shell spells them."""

import re
from typing import Any

import click

from geoconformal.errors import GeoconformalError
from geoconformal.notices import Notice, Option

# The flags that are not just an argument's name, by the name and what it applies to.
_FLAGS = {
    ("extras", ""): "--extra",
    ("covariates", ""): "--covariate",
    ("crs", "output"): "--dst-crs",
}


def format_flag(option: Option) -> str:
    """An option as it is typed in the shell."""
    if not option.name:
        return str(option) if option.value is None else f"`geoconformal {option.value}`"
    flag, values = _flag(option), [f'"{e}"' if " " in e else e for e in _values(option)]
    # A model file gives a list back as a tuple.
    if values and (isinstance(option.value, dict | list) or option.name == "nodata"):
        return " ".join(f"{flag} {value}" for value in values)
    return " ".join([flag, *values])


def as_record(notice: Notice) -> dict[str, Any]:
    """A notice as a JSON object. Its `parts` let a program name the options in its own way."""
    parts = [part if isinstance(part, str) else _option_record(part) for part in notice.parts]
    options = list(map(format_flag, notice.options))
    return {"code": notice.code, "text": in_one_line(notice), "options": options, "parts": parts}


def _option_record(option: Option) -> dict[str, Any]:
    flag, values = (_flag(option), _values(option)) if option.name else (None, [])
    return {"flag": flag, "values": values, "text": format_flag(option)}


def _flag(option: Option) -> str:
    usual = "--" + f"{option.of}-{option.name}".strip("-").replace("_", "-")
    return _FLAGS.get((option.name, option.of), usual)


def _values(option: Option) -> list[str]:
    match option.value:
        case None | True:
            return []
        case (first, second) if option.name == "on":
            return [f"{first}={second}"]
        case dict(entries):
            lists = {name: e if isinstance(e, list | tuple) else [e] for name, e in entries.items()}
            starts = [re.sub(r" *!==$", "!=", f"{name}=") for name in lists]
            pairs = zip(starts, lists.values(), strict=True)
            return [f"{start}{value}" for start, values in pairs for value in values]
        case list(values) | tuple(values):
            return list(map(_format_value, values))
        case value:
            return [_format_value(value)]


def _format_value(value: object) -> str:
    if value is None:
        return "none"
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def in_one_line(notice: Notice) -> str:
    """A notice's text for the shell."""
    return " ".join(notice.format(format_flag).splitlines())


def explain(error: Exception) -> str:
    """An error's text for the shell."""
    return in_one_line(as_notice(error))


def as_notice(error: Exception) -> Notice:
    """Any error as a notice, whose code is its kind."""
    if isinstance(error, GeoconformalError):
        return error.notice
    if isinstance(error, MemoryError):
        return Notice("MemoryError", ("Out of memory. Use fewer data or ", Option("threads"), "."))
    text = error.format_message() if isinstance(error, click.ClickException) else str(error)
    return Notice(type(error).__name__, (text,))
