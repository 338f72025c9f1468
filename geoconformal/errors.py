"""The errors, the one kind of warning, and the structured messages that both carry."""

import pickle
import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass

# It sets off an option within a message's text. It is random, so no user's text can hold it.
_MARK = uuid.uuid4().hex


@dataclass(frozen=True)
class Option:
    """A setting that a message names, with the value to give it if there is one.

    Write it into the message's f-string. Python, the shell and QGIS each show it in their own way.
    """

    name: str  # empty if it is no setting; `value` is then the shell's command for it, if any
    value: object = None
    of: str = ""  # what it applies to, if not the observations: "targets", "mask" or "output"
    python: str = ""  # how Python sets it, if not by an argument of this name

    def __str__(self) -> str:
        return self.python or f"{self.name}={'' if self.value is None else repr(self.value)}"

    def __format__(self, _: str) -> str:
        return f"{_MARK}{pickle.dumps(self).hex()}{_MARK}"


@dataclass(frozen=True)
class Notice:
    """Something that a user should know: a code for programs, and text that may name options."""

    code: str
    parts: tuple[str | Option, ...]
    # If the text quotes columns, rows or paths that the job did not use: what pages and stored
    # models say in its place, since they are handed on. If that is empty, they say nothing.
    public: str | None = None

    @classmethod
    def of(cls, code: str, message: str, public: str | None = None) -> "Notice":
        """The notice of a message that has options written into it."""
        pieces = enumerate(message.split(_MARK))
        parts = (pickle.loads(bytes.fromhex(text)) if k % 2 else text for k, text in pieces if text)
        return cls(code, tuple(parts), public)

    @property
    def message(self) -> str:
        """The text with its options written in, to become part of another message."""
        return "".join(map(format, self.parts))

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


class GeoconformalError(Exception):
    """The base of every error that geoconformal raises.

    Parameters
    ----------
    *parts
        The message, in pieces: text, and the options that it names.

    Examples
    --------
    >>> import geoconformal as gc
    >>> try:
    ...     gc.ConformalKriging(threads=0)
    ... except gc.GeoconformalError as error:
    ...     print(error)
    threads must be a whole number of at least 1, not 0.
    """

    def __init__(self, *parts: str | Option) -> None:
        self.notice = Notice.of(type(self).__name__, "".join(map(format, parts)))
        super().__init__(str(self.notice))

    def __reduce__(self) -> tuple[object, ...]:
        # Dask pickles errors, and its default way fails for classes with two bases.
        return type(self), self.notice.parts, vars(self)


class GeoconformalWarning(UserWarning):
    """A warning that something was dropped, was assumed or cannot be vouched for.

    Attributes
    ----------
    notice : Notice
        Its `code`, which stays the same between releases, and the `options` that it names.

    Examples
    --------
    >>> import warnings
    >>> import geoconformal as gc
    >>> with warnings.catch_warnings(action="ignore", category=gc.GeoconformalWarning):
    ...     model = gc.ConformalKriging().fit("data/wells.geojson", [7.0] * 150)
    """

    notice: Notice | None = None


class InputError(GeoconformalError, ValueError):
    """Data or settings that cannot be used as they are.

    Examples
    --------
    >>> import geoconformal as gc
    >>> gc.ConformalKriging().fit("data/wells.geojson", "zink")
    Traceback (most recent call last):
    geoconformal.errors.InputError: wells.geojson has no column 'zink'. Did you mean 'zinc'? ...
    """


class NotFittedError(InputError, AttributeError):
    """A model that is used before `fit`.

    Examples
    --------
    >>> import geoconformal as gc
    >>> gc.ConformalKriging().validate()
    Traceback (most recent call last):
    geoconformal.errors.NotFittedError: The model is not fitted yet. Call fit(data, value) first.
    """


class MissingFileError(InputError, FileNotFoundError):
    """An input file or an output folder that is not there.

    Examples
    --------
    >>> import geoconformal as gc
    >>> gc.load("absent.model")
    Traceback (most recent call last):
    geoconformal.errors.MissingFileError: There is no file absent.model. ...
    """


class OutputExistsError(InputError, FileExistsError):
    """An output that would replace an input, or a file that `overwrite` does not allow it to.

    Examples
    --------
    >>> import geoconformal as gc
    >>> gc.ConformalKriging().fit("data/wells.geojson", "zinc").save("data/wells.geojson")
    Traceback (most recent call last):
    geoconformal.errors.OutputExistsError: ...wells.geojson is an input, and is never replaced. ...
    """


class WriteError(GeoconformalError, OSError):
    """An output that could not be written in full. Any earlier file is left as it was.

    Examples
    --------
    >>> import geoconformal as gc
    >>> issubclass(gc.WriteError, OSError)  # So one handler also takes a full disk.
    True
    """


class MissingExtraError(GeoconformalError, ImportError):
    """An optional dependency that is not installed. The message gives the install command.

    Examples
    --------
    >>> import sys
    >>> from unittest import mock
    >>> import geoconformal as gc
    >>> model = gc.ConformalKriging().fit("data/wells.geojson", "zinc")
    >>> with mock.patch.dict(sys.modules, xarray=None):  # As if it were not installed.
    ...     model.to_xarray()
    Traceback (most recent call last):
    geoconformal.errors.MissingExtraError: This needs xarray, which comes with the 'xarray' extra...
    """


class CancelledError(GeoconformalError):
    """Work that stopped because its `Feedback` was cancelled."""
