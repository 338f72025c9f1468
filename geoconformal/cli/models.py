"""Loading or fitting the model that a command's options describe."""

from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import click

from geoconformal.common.choices import AUTO
from geoconformal.io.paths import Source
from geoconformal.io.read.options import ARGUMENTS, ReadOptions
from geoconformal.methods.registry import METHODS
from geoconformal.model import ConformalKriging, fitted_state, load
from geoconformal.modelfile.archive import is_model_file

_METHOD = ("neighbors", "bandwidth")


class Opened(NamedTuple):
    """A fitted model, and the covariate rasters that the command named."""

    model: ConformalKriging
    rasters: dict[str, str]  # the covariates to predict with


def read_options(given: dict[str, Any]) -> ReadOptions:
    """The options for reading DATA."""
    given = _as_arguments(given)
    return ReadOptions(**{name: given[name] for name in ARGUMENTS if name in given})


def _as_arguments(options: dict[str, Any]) -> dict[str, Any]:
    """The options that were given, in the form that Python takes them."""
    given = {name: value for name, value in options.items() if value not in (None, {}, ())}
    if (layer := given.pop("sites_layer", None)) is not None:
        if "sites" not in given:
            raise click.ClickException("--sites-layer needs --sites.")
        given["sites"] = Source(given["sites"], layer)
    if "on" in given:
        given["on"] = given["on"][0].split("=", 1) if len(given["on"]) == 1 else given["on"]
    return given


def open_model(data: str, covariate: tuple[str, ...], **options: Any) -> Opened:
    """Load DATA if it is a model file, and otherwise fit a model to it. The last one is reused."""
    console, key = click.get_current_context().obj, repr((data, covariate, options))
    if console.last_opened is None or console.last_opened[0] != key:
        console.last_opened = key, _open_model(data, covariate, options)
    opened: Opened = console.last_opened[1]
    return opened


def _open_model(data: str, covariate: tuple[str, ...], options: dict[str, Any]) -> Opened:
    given = _as_arguments(options)
    rasters = dict(entry.split("=", 1) for entry in covariate if "=" in entry)
    columns = [entry for entry in covariate if "=" not in entry]
    if is_model_file(Path(data)):
        if fixed := [name for name in given if name != "threads"] + ["covariate"] * bool(columns):
            raise click.ClickException(
                f"{data} is a fitted model, so --{fixed[0].replace('_', '-')} cannot change. "
                "Omit it, or refit."
            )
        model = load(data)
        model.threads = given.get("threads")
        return Opened(model, rasters)

    reading = {name: given.pop(name) for name in ARGUMENTS if name in given}
    name = given.pop("method", "adaptive")
    tuning = {key: given.pop(key) for key in _METHOD if key in given}
    if unused := tuning.keys() - {field.name for field in fields(METHODS[name].settings)}:
        raise click.ClickException(f"--method {name} has no --{unused.pop()}.")
    if given.get("transform") == "none":
        given["transform"] = None
    if given.get("limits") == (AUTO, AUTO):
        given["limits"] = AUTO
    model = ConformalKriging(METHODS[name].settings(**tuning), **given)
    model.fit(data, covariates=rasters | dict.fromkeys(columns), **reading)
    kept = [each.name for each in fitted_state(model).observations.others]
    return Opened(model, {name: path for name, path in rasters.items() if name not in kept})
