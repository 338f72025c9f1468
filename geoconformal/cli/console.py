"""What commands print: results on stdout, everything else on stderr, errors in one line."""

import io
import json
import math
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from geoconformal.cli.options import with_both_limits
from geoconformal.common.feedback import Feedback, using
from geoconformal.errors import CancelledError, GeoconformalError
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
    usual = "--" + f"{option.of}-{option.name}".strip("-").replace("_", "-")
    flag = _FLAGS.get((option.name, option.of), usual)
    match option.value:
        case None | True:
            return flag
        case dict(entries):
            return " ".join(
                f"{flag} {_format_value(f'{name}={value}')}" for name, value in entries.items()
            )
        case list(values):
            return " ".join(f"{flag} {_format_value(value)}" for value in values)
        case tuple(values):
            return " ".join([flag, *map(_format_value, values)])
        case value:
            return f"{flag} {_format_value(value)}"


def _format_value(value: object) -> str:
    if value is None:
        return "none"
    text = f"{value:.12g}" if isinstance(value, float) else str(value)
    return f'"{text}"' if " " in text else text


def in_one_line(notice: Notice) -> str:
    """A notice's text for the shell."""
    return " ".join(notice.format(format_flag).splitlines())


def explain(error: Exception) -> str:
    """An error's text for the shell."""
    return in_one_line(error.notice) if isinstance(error, GeoconformalError) else str(error)


class Console(Feedback):
    """The shell's feedback: notices go to stderr, and are kept for --json."""

    def __init__(self) -> None:
        self.notices: list[Notice] = []
        self.as_json = False
        self.last_opened: tuple[str, Any] | None = None  # the options, and the model that they gave

    def show_notice(self, notice: Notice) -> None:
        self.notices.append(notice)
        say(f"Warning: {in_one_line(notice)}")


class Group(click.Group):
    """A group of commands whose users see sentences, not tracebacks."""

    def main(self, *args: Any, **options: Any) -> Any:
        # On Windows click would expand *, [ ] and % in every argument, names of columns included.
        options.setdefault("windows_expand_args", False)
        return super().main(*args, **options)

    def parse_args(self, context: click.Context, args: list[str]) -> list[str]:
        return super().parse_args(context, with_both_limits(args))

    def invoke(self, context: click.Context) -> Any:
        # Redirected output on Windows is in a code page, which may lack a column's letters.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        context.obj = console = Console()
        with using(console), _cancelled_on_signal(console), warnings.catch_warnings():
            # Print other libraries' warnings without their source line.
            warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
            try:
                return super().invoke(context)
            except BrokenPipeError:
                raise  # Click ends quietly on this.
            except CancelledError as error:
                say(error)
                raise click.exceptions.Exit(128 + signal.SIGTERM) from error
            except (GeoconformalError, OSError) as error:
                raise click.ClickException(explain(error)) from error
            except MemoryError as error:
                raise click.ClickException("Out of memory. Use fewer data or --threads.") from error


@contextmanager
def _cancelled_on_signal(feedback: Feedback) -> Iterator[None]:
    """Let SIGTERM cancel the work, so that it leaves no draft behind. A second one kills it."""

    def cancel(*_: object) -> None:
        feedback.cancelled = True
        signal.signal(signal.SIGTERM, signal.SIG_DFL)

    if threading.current_thread() is not threading.main_thread():
        yield  # Only the main thread may handle signals.
        return
    before = signal.signal(signal.SIGTERM, cancel)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before or signal.SIG_DFL)


def say(text: object) -> None:
    """Tell the user something that is not the result."""
    click.echo(text, err=True)


def notices_for_json(stored: tuple[Notice, ...]) -> dict[str, Any]:
    """The notices that are stored in a model and those of this run, as --json shows them."""
    notices = [*stored, *(n for n in click.get_current_context().obj.notices if n not in stored)]
    records = [
        {"code": n.code, "text": in_one_line(n), "options": list(map(format_flag, n.options))}
        for n in notices
    ]
    return {"notes": [in_one_line(notice) for notice in stored], "notices": records}


def print_json(result: dict[str, Any]) -> None:
    """Print a result as strict JSON."""
    click.echo(json.dumps(_finite(result), indent=2, default=str))


def _finite(node: Any) -> Any:
    """The data with null for each number that is not finite."""
    if isinstance(node, dict):
        return {key: _finite(value) for key, value in node.items()}
    if isinstance(node, list):
        return [_finite(value) for value in node]
    return None if isinstance(node, float) and not math.isfinite(node) else node
