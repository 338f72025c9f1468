"""Structured messages, whose options Python, the shell and QGIS each spell in their own way."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Option:
    """A setting that a message names, with the value to give it if there is one."""

    name: str  # empty if it is no setting; `value` is then the shell's command for it, if any
    value: object = None
    of: str = ""  # what it applies to, if not the observations: "targets", "mask" or "output"
    python: str = ""  # how Python sets it, if not by an argument of this name

    def __str__(self) -> str:
        return self.python or f"{self.name}={'' if self.value is None else repr(self.value)}"


@dataclass(frozen=True)
class Notice:
    """Something that a user should know: a code for programs, and text that may name options."""

    code: str
    parts: tuple[str | Option, ...]
    # If the text quotes columns, rows or paths that the job did not use: what pages and stored
    # models say in its place, since they are handed on. If that is empty, they say nothing.
    public: str | None = None

    @property
    def options(self) -> list[Option]:
        """The options that the text names."""
        return [part for part in self.parts if isinstance(part, Option)]

    def format(self, format_option: Callable[[Option], str]) -> str:
        """The text with options in a caller's own terms. Users' names and paths stay untouched."""
        return "".join(p if isinstance(p, str) else format_option(p) for p in self.parts)

    def __str__(self) -> str:
        return self.format(str)


def for_clients(notices: Iterable[Notice]) -> tuple[Notice, ...]:
    """The notices as they may be handed on, without anything that is private to the analyst."""
    return tuple(
        each if each.public is None else Notice(each.code, (each.public,))
        for each in notices
        if each.public != ""
    )
