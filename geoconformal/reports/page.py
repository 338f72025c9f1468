"""Writing a page from the templates."""

import datetime
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from geoconformal.common.colours import MISSES
from geoconformal.common.hidden_paths import InputFile
from geoconformal.errors import InputError
from geoconformal.read.paths import PathLike
from geoconformal.version import __version__
from geoconformal.write.staging import output_path, staged

_OTHER_FORMATS = ".pdf .doc .docx .odt .rtf .png .jpg .svg .tif .xlsx .csv"


def page_path(path: PathLike, overwrite: bool, inputs: Iterable[InputFile]) -> Path:
    """Check that a report may and can be written here, and return the resolved path."""
    if (suffix := Path(path).suffix.lower()) in _OTHER_FORMATS.split():
        output_path(path, True, inputs)  # If it is also an input, say that instead.
        raise InputError(
            f"The report is a web page, so end its name in .html, not {suffix}. For a PDF, open it "
            "in a browser and print it."
        )
    return output_path(path, overwrite, inputs)


def as_text(template: str, **values: Any) -> str:
    """A page from a template. Users' text stays text."""
    loader = jinja2.PackageLoader(__package__)
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template(template).render(
        version=__version__,
        date=datetime.date.today().isoformat(),
        miss_colours=MISSES,
        verbatim=lambda name: Markup(loader.get_source(environment, name)[0]),
        **values,
    )


def render(target: Path, template: str, **values: Any) -> None:
    """Write a page."""
    page = as_text(template, **values)
    with staged(target) as draft:
        draft.write_text(page, encoding="utf-8")
