"""What the package raises and warns with."""

import contextlib
import inspect
import os
import warnings
from pathlib import Path

# Decorators from contextlib stand between some of our frames.
_OURS = f"{Path(__file__).parent}{os.sep}", contextlib.__file__


class GeoconformalError(Exception):
    """The base of every error that geoconformal raises."""


class GeoconformalWarning(UserWarning):
    """Something was dropped, assumed or cannot be vouched for."""


class InputError(GeoconformalError, ValueError):
    """Data or settings that cannot be used as they are."""


class NotFittedError(InputError, AttributeError):
    """A model that is used before `fit`."""


class MissingFileError(InputError, FileNotFoundError):
    """An input file or an output folder that is not there."""


class OutputExistsError(InputError, FileExistsError):
    """An output that would replace something."""


class WriteError(GeoconformalError, OSError):
    """An output that could not be written in full."""


class MissingExtraError(GeoconformalError, ImportError):
    """An optional dependency that is not installed."""


def warn(*messages: str) -> None:
    """Warn at the caller's own line, however deep in the package the cause lies."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_OURS):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, GeoconformalWarning, stacklevel=level)


def counted(count: int, noun: str) -> str:
    """Spell a count for a message: "1 row", "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
