"""What commands print: results on stdout, everything else on stderr, and errors as sentences."""

import io
import json
import logging
import math
import signal
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from geoconformal.cli.flags import flag_and_values, format_flag, with_both_limits
from geoconformal.common.feedback import Feedback, Item, using
from geoconformal.errors import CancelledError, GeoconformalError, Notice, Option
from geoconformal.version import __version__


class Console(Feedback):
    """The shell's feedback: notices go to stderr, and are kept for --json or sent as events."""

    def __init__(self) -> None:
        self.notices: list[Notice] = []
        self.wants_json = self.events = self._in_loop = False
        self.cancel_file: Path | None = None
        self.last_model: dict[str, Any] = {}  # by its options, for the next job of a batch

    @property
    def as_json(self) -> bool:
        """Whether results are to be printed as JSON."""
        return self.wants_json or self.events

    def print_result(self, result: dict[str, Any]) -> None:
        """Print a result as strict JSON, if that is wanted."""
        if self.events:
            self.send("result", **result)
        elif self.wants_json:
            click.echo(json.dumps(_finite(result), indent=2, default=str))

    def notices_as_json(self, stored: tuple[Notice, ...]) -> dict[str, Any]:
        """The notices that are stored in a model and those of this run, as --json shows them."""
        notices = [*stored, *(each for each in self.notices if each not in stored)]
        notes = [each.format(format_flag) for each in stored]
        return {"notes": notes, "notices": list(map(_as_record, notices))}

    def show_notice(self, notice: Notice) -> None:
        self.notices.append(notice)
        say(f"Warning: {notice.format(format_flag)} [{notice.code}]")
        self.send("notice", **_as_record(notice))

    def show_progress(
        self, items: Iterable[Item], total: int, unit: str, show: bool | None
    ) -> Iterable[Item]:
        if not self.events:
            return super().show_progress(items, total, unit, show)
        return items if self._in_loop or show is False else self._counted(items, total, unit)

    def check_cancelled(self) -> None:
        self.cancelled |= self.cancel_file is not None and self.cancel_file.exists()
        super().check_cancelled()

    def start_events(self) -> None:
        """Send events from now on."""
        self.events = True
        self.send("start", version=__version__)

    def send(self, event: str, **fields: Any) -> None:
        """Print an event as a line of JSON, if events were asked for."""
        if self.events:
            click.echo(json.dumps(_finite({"event": event, **fields}), default=str))

    def _counted(self, items: Iterable[Item], total: int, unit: str) -> Iterator[Item]:
        """Yield the items, with a progress event for each percent. Nested loops send none."""
        self._in_loop = True
        try:
            self.send("progress", unit=unit, done=0, total=total)
            for done, item in enumerate(items, 1):
                yield item
                if 100 * done // total > 100 * (done - 1) // total:
                    self.send("progress", unit=unit, done=done, total=total)
        finally:
            self._in_loop = False


class _LogToConsole(logging.Handler):
    """Passes on what the package logs, which is that it is compiling."""

    def __init__(self, console: Console) -> None:
        super().__init__(logging.WARNING)
        self.console = console

    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())
        self.console.send("status", text=record.getMessage())


class Group(click.Group):
    """A group of commands that prints errors as sentences, without tracebacks."""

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
        context.obj = feedback = Console()
        logger, handler = logging.getLogger("geoconformal"), _LogToConsole(feedback)
        logger.addHandler(handler)
        with using(feedback), _cancelled_on_signal(feedback), warnings.catch_warnings():
            # Print other libraries' warnings without their source line.
            warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
            try:
                return super().invoke(context)
            except BrokenPipeError:
                raise  # Click ends quietly on this.
            except (GeoconformalError, OSError, MemoryError, click.ClickException) as error:
                feedback.send("error", **_as_record(_as_notice(error)))
                if isinstance(error, click.ClickException):
                    raise
                if isinstance(error, CancelledError):
                    say(error)
                    raise click.exceptions.Exit(128 + signal.SIGTERM) from error
                raise click.ClickException(explain(error)) from error
            finally:
                logger.removeHandler(handler)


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
    """Print to stderr, which keeps stdout for results."""
    click.echo(text, err=True)


def console() -> Console:
    """The running command's console."""
    running: Console = click.get_current_context().obj
    return running


def _finite(node: Any) -> Any:
    """The data with null for each number that is not finite."""
    if isinstance(node, dict):
        return {key: _finite(value) for key, value in node.items()}
    if isinstance(node, list):
        return [_finite(value) for value in node]
    return None if isinstance(node, float) and not math.isfinite(node) else node


def _as_record(notice: Notice) -> dict[str, Any]:
    """A notice as a JSON object. Its `parts` let a program name the options in its own way."""
    return {
        "code": notice.code,
        "text": notice.format(format_flag),
        "options": list(map(format_flag, notice.options)),
        "parts": [part if isinstance(part, str) else _option_record(part) for part in notice.parts],
    }


def _option_record(option: Option) -> dict[str, Any]:
    flag, values = flag_and_values(option) if option.name else (None, [])
    return {"flag": flag, "values": values, "text": format_flag(option)}


def explain(error: Exception) -> str:
    """An error's text for the shell."""
    return _as_notice(error).format(format_flag)


def _as_notice(error: Exception) -> Notice:
    """Any error as a notice, whose code is its kind."""
    if isinstance(error, GeoconformalError):
        return error.notice
    if isinstance(error, MemoryError):
        return Notice("MemoryError", ("Out of memory. Use fewer data or ", Option("threads"), "."))
    text = error.format_message() if isinstance(error, click.ClickException) else str(error)
    return Notice(type(error).__name__, (text,))
