"""How running work reaches its caller: notices, progress and cancelling.

Code anywhere in the package calls `notify` and `track`. They go to the `Feedback` that is in use,
which by default gives Python warnings and a progress bar.
"""

import contextlib
import inspect
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple, TypeVar

from geoconformal.errors import CancelledError, GeoconformalWarning, InputError, Notice

Item = TypeVar("Item")

# Decorators from contextlib stand between some of our calls on the stack.
_OUR_FILES = f"{Path(__file__).parents[1]}{os.sep}", contextlib.__file__


class Feedback:
    """The receiver of notices and progress, through which the caller can also cancel the work."""

    cancelled = False

    def show_notice(self, notice: Notice) -> None:
        """Warn at the caller's own line, however deep in the package the cause lies."""
        caller, level = inspect.currentframe(), 1
        while caller is not None and caller.f_code.co_filename.startswith(_OUR_FILES):
            caller, level = caller.f_back, level + 1
        warning = GeoconformalWarning(f"{notice} [{notice.code}]")  # Filters match the start.
        warning.notice = notice
        warnings.warn(warning, stacklevel=level)

    def show_progress(
        self, items: Iterable[Item], total: int, unit: str, show: bool | None
    ) -> Iterable[Item]:
        """Add a progress bar if `show`; by default after a second, in a terminal or notebook."""
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        if not (watched if show is None else show):
            return items
        from tqdm import tqdm

        bar: Iterable[Item] = tqdm(items, total=total, unit=unit, delay=0 if show else 1)
        return bar

    def check_cancelled(self) -> None:
        """Raise once `cancelled` is set, which any thread or a signal handler may do."""
        if self.cancelled:
            raise CancelledError("Cancelled.")


class _Recorder(Feedback):
    """Feedback that keeps the notices, and unless it is quiet, passes everything on."""

    def __init__(self, outer: Feedback, quiet: bool) -> None:
        self.outer, self.quiet = outer, quiet
        self.notices: list[Notice] = []

    def show_notice(self, notice: Notice) -> None:
        if notice not in self.notices:
            self.notices.append(notice)
            if not self.quiet:
                self.outer.show_notice(notice)

    def show_progress(
        self, items: Iterable[Item], total: int, unit: str, show: bool | None
    ) -> Iterable[Item]:
        return items if self.quiet else self.outer.show_progress(items, total, unit, show)

    def check_cancelled(self) -> None:
        self.outer.check_cancelled()


_DEFAULT = Feedback()
_in_use = ContextVar("feedback", default=_DEFAULT)


@contextlib.contextmanager
def using(feedback: Feedback) -> Iterator[None]:
    """Send this thread's notices and progress to `feedback`, within the context."""
    token = _in_use.set(feedback)
    try:
        yield
    finally:
        _in_use.reset(token)


@contextlib.contextmanager
def recording(*, quiet: bool = False) -> Iterator[list[Notice]]:
    """A list that collects the notices. With `quiet`, neither they nor progress are shown."""
    recorder = _Recorder(_in_use.get(), quiet)
    with using(recorder):
        yield recorder.notices


def notify(code: str, message: str, public: str | None = None) -> None:
    """Warn of something that the user should act on, though the result is right without.

    A text that quotes data which the job did not use needs a `public` one too: see `Notice`.
    """
    pass_on(Notice.of(code, message, public))


def pass_on(notice: Notice) -> None:
    """Give a notice that was recorded earlier."""
    _in_use.get().show_notice(notice)


class _Findings(NamedTuple):
    notes: list[tuple[str, str]]
    doubts: list[str]


_findings: ContextVar[_Findings | None] = ContextVar("findings", default=None)


@contextlib.contextmanager
def weighing() -> Iterator[None]:
    """Collect the notes and doubts about an input, until `settled` is called."""
    token = _findings.set(_Findings([], []))
    try:
        yield
    finally:
        _findings.reset(token)


def note(topic: str, text: str) -> None:
    """Record for the summary that the one sensible reading of something was taken.

    The summary is handed on, so the text must quote no column or row that the job does not use.
    """
    if (findings := _findings.get()) and (topic, text) not in findings.notes:
        findings.notes.append((topic, text))


def doubt(message: str) -> None:
    """Refuse an input that can be read in two ways, and say what settles it.

    Within `weighing` the refusal waits, so that one error can list every doubt.
    """
    if (findings := _findings.get()) is None:
        raise InputError(message)
    if message not in findings.doubts:
        findings.doubts.append(message)


def settled() -> tuple[tuple[str, str], ...]:
    """The notes so far, by topic. It raises if there is any doubt."""
    notes, doubts = _findings.get() or ([], [])
    if len(doubts) > 1:
        listing = "".join(f"\n- {each}" for each in doubts)
        raise InputError(f"The data leave {len(doubts)} things in doubt:{listing}")
    if doubts:
        raise InputError(doubts[0])
    return tuple(notes)


def check_cancelled() -> None:
    """Stop here if the work was cancelled."""
    _in_use.get().check_cancelled()


def track(items: Iterable[Item], total: int, unit: str, show: bool | None = None) -> Iterator[Item]:
    """Yield the items of a long loop, reporting progress and checking for cancellation."""
    feedback = _in_use.get()
    for item in feedback.show_progress(items, total, unit, show):
        feedback.check_cancelled()
        yield item


@contextlib.contextmanager
def stages(total: int, unit: str) -> Iterator[Callable[[], None]]:
    """Report the progress of work in stages. Call the result after each stage but the last."""
    tracked = track(range(total), total, unit)

    def advance() -> None:
        next(tracked, None)

    advance()
    yield advance
    advance()
