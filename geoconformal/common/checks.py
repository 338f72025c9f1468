"""Checks of the settings that users type, and of the optional packages that they need."""

import difflib
import importlib
import json
import math
from collections.abc import Iterable
from importlib import metadata
from numbers import Integral, Real
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from geoconformal.errors import InputError, MissingExtraError, Option


def number(name: str, value: object) -> float:
    """The value as a finite float."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{_named(name)} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: object) -> float:
    """The value as a float above zero."""
    if (result := number(name, value)) <= 0:
        raise InputError(f"{_named(name)} must be above zero, not {value!r}.")
    return result


def whole(name: str, value: object, least: int, most: float = math.inf) -> int:
    """The value as an integer from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(
            f"{_named(name)} must be a whole number of at least {least}, not {value!r}."
        )
    if int(value) > most:
        raise InputError(f"{_named(name)} is {int(value):,}, over the limit of {most:,}. Lower it.")
    return int(value)


def level(value: object) -> float:
    """The value as a coverage level."""
    result = number("level", value)
    if not 0 < result < 1:
        example = result / 100 if 1 < result < 100 else 0.9
        raise InputError(
            f"level must lie between 0 and 1, not {value!r}. For {example * 100:g}% intervals use "
            f"{Option('level', float(f'{example:g}'))}."
        )
    return result


def choice(name: str, value: object, options: Iterable[str]) -> str:
    """The value, if it is one of the options."""
    options = list(options)
    if not isinstance(value, str) or value not in options:
        raise InputError(f"Unknown {name} {value!r}. {suggestions(value, options)}")
    return value


def suggestions(wanted: object, options: Iterable[object]) -> str:
    """The sentences "Did you mean ...? Choose from ...", for a name that was not found."""
    names = [str(option) for option in options]
    if not names:
        return "There are none to choose from."
    folded = {name.casefold(): name for name in names}
    near = difflib.get_close_matches(str(wanted).casefold(), folded)
    guess = f"Did you mean {' or '.join(repr(folded[name]) for name in near)}? " if near else ""
    more = f" and {len(names) - 20} more" if len(names) > 20 else ""
    return f"{guess}Choose from {', '.join(map(repr, names[:20]))}{more}."


def _named(name: str) -> Option:
    """An option that prints as its bare name, with no "=" after it."""
    return Option(name, python=name)


def require(module: str, extra: str) -> Any:
    """Import a module, or say how to install the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module}, which comes with the {extra!r} extra. {install_advice(extra)}"
        ) from error


def install_advice(extra: str) -> str:
    """The install command. It goes by path, since the name on PyPI is another project's."""
    try:
        origin = json.loads(
            metadata.distribution("geoconformal-kriging").read_text("direct_url.json") or "{}"
        )
    except metadata.PackageNotFoundError:
        origin = {}
    advice = f'In a clone of geoconformal, run: pip install ".[{extra}]"'
    url = urlsplit(origin.get("url", ""))
    if url.scheme == "file":
        advice += f' (or, from anywhere: pip install "{url2pathname(url.path)}[{extra}]")'
    return advice
