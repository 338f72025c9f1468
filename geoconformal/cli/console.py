"""What commands print: results on stdout, everything else on stderr, errors in one line."""

import json
import math
import re
import warnings
from typing import Any

import click

from geoconformal.errors import GeoconformalError

# Messages name Python's arguments; here the same things have flags.
_FLAGS = {
    r"overwrite=True": "--overwrite",
    r"limits=\(0, None\)": "--limits 0 none",
    r"extras=\['supported'\]": "--extra supported",
    r"covariates=\{'(.+?)': '(.+?)'\}": r"--covariate \1=\2",
    r"fit\(\.\.\., crs=\.\.\.\)": "--crs",
    r"projected crs": "projected --dst-crs",
    r"Say which value(.*) to predict": r"Say which value\1 to predict, with --value",
    r"with layer=, or where there is no such option, pass geopandas.*?\)": (
        "with --layer, or for targets --targets-layer. Any other layer needs a file of its own"
    ),
    r"\bblock_size[= ]": "--block-size ",
    r"\b(crs|x|y|layer|level|neighbors|resolution|transform)='?([\w:.]*\w)?'?": r"--\1 \2",
    r"(--[a-z-]+) +([ .,])": r"\1\2",
}


def _in_flags(message: object) -> str:
    text = " ".join(str(message).split())
    for pattern, flag in _FLAGS.items():
        text = re.sub(pattern, flag, text)
    return text


class Group(click.Group):
    """Runs commands so that users see sentences, not tracebacks."""

    def invoke(self, context: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"Warning: {_in_flags(message)}")
            try:
                return super().invoke(context)
            except BrokenPipeError:
                raise  # Click ends quietly on this.
            except (GeoconformalError, OSError) as error:
                raise click.ClickException(_in_flags(error)) from error
            except MemoryError as error:
                raise click.ClickException("Out of memory. Use fewer data or --threads.") from error


def say(text: object) -> None:
    """Tell the user something that is not the result."""
    click.echo(text, err=True)


def print_json(result: Any) -> None:
    """Print strict JSON, in which a number that is not finite is null."""
    click.echo(json.dumps(_finite(result), indent=2, default=str))


def _finite(node: Any) -> Any:
    if isinstance(node, dict):
        return {key: _finite(value) for key, value in node.items()}
    if isinstance(node, list):
        return [_finite(value) for value in node]
    return None if isinstance(node, float) and not math.isfinite(node) else node
