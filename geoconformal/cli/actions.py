"""What each command does. `commands` declares their arguments."""

from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import click
import pandas as pd

from geoconformal.cli.batch import as_arguments, for_each_name
from geoconformal.cli.console import format_flag, notices_for_json, print_json, say
from geoconformal.cli.demo import run_demo
from geoconformal.client_report import write_report
from geoconformal.common.feedback import recording
from geoconformal.common.text import Summary
from geoconformal.fitting.describe import topics
from geoconformal.intervals.registry import METHODS
from geoconformal.model import ConformalKriging, fitted_state, load
from geoconformal.options import AUTO, FIT_OPTIONS
from geoconformal.predict.points import with_columns
from geoconformal.predict.request import exceedance_name, one_limit
from geoconformal.read.formats.rasters import open_raster
from geoconformal.read.inputs import input_files, noting_inputs
from geoconformal.read.paths import Source
from geoconformal.reports.page import page_path
from geoconformal.storage.archive import is_model_file
from geoconformal.validation.record import judge
from geoconformal.validation_result import Validation, format_validation, validation_record
from geoconformal.write.geotiff import geotiff_path
from geoconformal.write.points import points_path, write_points
from geoconformal.write.staging import failures_explained, output_path, publishing, staged

_GRID = "resolution bounds like dst_crs mask observed level extras exceeds"


@for_each_name("output")
def raster(data: str, output: str, show: str | None, **given: Any) -> dict[str, Any]:
    """Write a map."""
    request = _request(given, f"{_GRID} cog style overwrite")
    request["style"] = request["style"] and (show or True)
    geotiff_path(output, request["overwrite"], input_files(data))
    model, rasters = open_model(data, **given)
    if show == "chance":  # The first, whose name follows from the limit.
        request["style"] = request["style"] and exceedance_name(one_limit(request["exceeds"][:1]))
    model.to_raster(output, covariates=rasters, **request)
    with open_raster(output) as written:
        facts = {"width": written.width, "height": written.height, "bands": written.descriptions}
    return _finish(model, output, level=request["level"], **facts)


@for_each_name("output", stacks=True)
def cube(data: str, output: str, overwrite: bool, **given: Any) -> dict[str, Any]:
    """Write maps as a NetCDF file."""
    if not output.lower().endswith(".nc"):
        raise click.ClickException(f"A cube is a NetCDF file, so end {output} in .nc.")
    request = _request(given, f"{_GRID} draws")
    output_path(output, overwrite, input_files(data))
    model, rasters = open_model(data, **given)
    with noting_inputs() as read:
        dataset = model.to_xarray(covariates=rasters, **request)
    target = output_path(output, overwrite, (*fitted_state(model).inputs, *read))
    with publishing(overwrite), staged(target) as draft, failures_explained(target, RuntimeError):
        dataset.to_netcdf(draft)
    return _finish(model, output, level=request["level"], sizes=dict(dataset.sizes))


@for_each_name("output")
def report(data: str, output: str, **given: Any) -> dict[str, Any]:
    """Write the page for a client."""
    request = _request(
        given, "exceeds zones zone_names mask resolution total next_sites level overwrite"
    )
    page_path(output, request["overwrite"], input_files(data))
    model, rasters = open_model(data, **given)
    write_report(model, output, covariates=rasters, **request)
    return _finish(model, output, level=request["level"])


def _layer_command(method: Callable[..., pd.DataFrame], names: str, noun: str) -> Any:
    """A command that writes what a method of the model gives for the arguments of these names."""

    @for_each_name("output", "output_layer")
    def command(
        data: str, output: str, output_layer: str | None, style: bool, overwrite: bool, **given: Any
    ) -> dict[str, Any]:
        request, inputs = _request(given, names), input_files(data, layer=given["layer"])
        for each in request.values():
            inputs += input_files(each.path, layer=each.layer) if isinstance(each, Source) else ()
        points_path(output, output_layer, overwrite, inputs)
        model, rasters = open_model(data, **given)
        result = method(model, covariates=rasters, **request)
        write_points(result, output, layer=output_layer, overwrite=overwrite, style=style)
        level = {"level": request["level"]} if "level" in request else {}
        return _finish(model, output, **level, **{noun: len(result)})

    return command


def _with_draws(model: ConformalKriging, draws: int, **request: Any) -> pd.DataFrame:
    with recording():  # Both calls give the same notices, which are shown once.
        frame, found = model.predict(**request), model.simulate(draws=draws, **request)
    return with_columns(frame, {f"draw_{k}": each for k, each in enumerate(found.T, 1)})


points = _layer_command(ConformalKriging.predict, "targets level extras exceeds joint", "points")
simulate = _layer_command(_with_draws, "targets draws", "points")
zones = _layer_command(ConformalKriging.zonal_mean, "zones level exceeds total", "zones")
zonal_area = _layer_command(ConformalKriging.zonal_area, "zones level exceeds", "zones")
delineate = _layer_command(
    ConformalKriging.delineate, "exceeds level tolerance mask resolution", "outlines"
)
suggest_sites = _layer_command(
    ConformalKriging.suggest_sites, "count exceeds mask candidates resolution", "points"
)


@for_each_name("uncovered", "report", inputs=("shown",))
def validate(
    data: str,
    holdout: str | None,
    holdout_crs: str | None,
    holdout_layer: str | None,
    block_size: float | str | None,
    uncovered: str | None,
    report: str | None,
    shown: str | None,
    level: float,
    style: bool,
    overwrite: bool,
    **given: Any,
) -> dict[str, Any]:
    """Check the intervals, and write what was asked for."""
    if shown and not report:
        raise click.ClickException("--raster is shown in the report, so give --report too.")
    if report and uncovered and Path(report).resolve() == Path(uncovered).resolve():
        raise click.ClickException("--report and --uncovered name the same file. Change one.")
    inputs = input_files(data, holdout, shown)
    if uncovered:
        points_path(uncovered, None, overwrite, inputs)
    if report:
        page_path(report, overwrite, inputs)
    tested = _source("--holdout", holdout, holdout_layer, holdout_crs)
    at = _request(given, "")
    model, rasters = open_model(data, **given)
    covariates = rasters if holdout else None
    check = model.validate(tested, level=level, block_size=block_size, covariates=covariates, **at)
    with publishing(overwrite):
        if uncovered:
            write_points(check.uncovered, uncovered, overwrite=overwrite, style=style)
        if report:
            check.report(report, raster=shown, overwrite=overwrite)
    for path in filter(None, [report, uncovered]):
        say(f"Wrote {path}")
    if not click.get_current_context().obj.as_json:
        click.echo(format_validation(check, format_flag))
    notices = fitted_state(model).notices + validation_record(check).notices
    return _scores(check) | notices_for_json(notices)


@for_each_name("output")
def fit(data: str, output: str, overwrite: bool, **given: Any) -> dict[str, Any]:
    """Save a fitted model."""
    if at := given.pop("at"):
        raise click.ClickException(
            f"fit takes only a column as --{next(iter(at))}. Give a value to the other commands."
        )
    output_path(output, overwrite, input_files(data))
    model = open_model(data, **given).model
    model.save(output, overwrite=overwrite)
    return _finish(model, output)


def demo(folder: Path, overwrite: bool, as_json: bool) -> None:
    """Run the demo."""
    check = run_demo(folder, overwrite)
    say(f"Wrote intervals.tif, uncovered.gpkg and map.png to {folder}")
    if as_json or click.get_current_context().obj.events:
        print_json(_scores(check) | notices_for_json(()))
    else:
        click.echo(format_validation(check, format_flag))


def _request(given: dict[str, Any], names: str) -> dict[str, Any]:
    """Take from `given` the arguments of these names, and the date, the depth and the period."""
    request = {name: given.pop(name) for name in (*names.split(), "period", "count_over")}
    for name in request.keys() & {"mask", "targets", "zones", "candidates"}:
        parts = given.pop(f"{name}_layer"), given.pop(f"{name}_crs", None)
        request[name] = _source(f"--{name}", request[name], *parts)
    if "dst_crs" in request:
        request["crs"] = request.pop("dst_crs")
    return request | dict(given.pop("at"))


def _source(
    flag: str, path: str | None, layer: str | None, crs: str | None = None
) -> Source | None:
    """An optional input file with its layer and CRS, or None if it was not given."""
    if path is None and (layer or crs):
        raise click.ClickException(f"{flag}-{'layer' if layer else 'crs'} needs {flag}.")
    return None if path is None else Source(path, layer, crs)


def _finish(model: ConformalKriging, output: str, **facts: Any) -> dict[str, Any]:
    """Print the output's path and the model's summary, and return both for --json."""
    fitted = fitted_state(model)
    summary = topics(fitted)
    say(Summary.of(f"Wrote {output}", summary))
    return {"output": output, **facts, "model": summary} | notices_for_json(fitted.notices)


def _scores(check: Validation) -> dict[str, Any]:
    """A validation's scores, tables and verdict, as --json shows them."""
    names = "level coverage below above mean_width interval_score brier_score accuracy"
    names += " clustering clustered"
    scores, table = {name: getattr(check, name) for name in names.split()}, check.by_distance
    tables = {name: getattr(check, name) for name in ("by_distance", "by_time", "by_z")}
    records = {name: each.to_dict("records") for name, each in tables.items() if each is not None}
    if check.by_class is not None:
        records["by_class"] = check.by_class.reset_index().to_dict("records")
    verdict = judge(validation_record(check))._asdict()
    return {"points": int(table["points"].sum()), **scores, **records, "verdict": verdict}


_METHOD = ("neighbors", "bandwidth")


class Opened(NamedTuple):
    """A fitted model, and the covariate rasters that the command named."""

    model: ConformalKriging
    rasters: dict[str, str]  # the covariates to predict with


def open_model(data: str, covariate: tuple[str, ...], **options: Any) -> Opened:
    """Load DATA if it is a model file, and otherwise fit a model to it. The last one is reused."""
    console, key = click.get_current_context().obj, repr((data, covariate, options))
    if console.last_opened is None or console.last_opened[0] != key:
        console.last_opened = key, _open_model(data, covariate, options)
    opened: Opened = console.last_opened[1]
    return opened


def _open_model(data: str, covariate: tuple[str, ...], options: dict[str, Any]) -> Opened:
    given = as_arguments(options)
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

    reading = {name: given.pop(name) for name in FIT_OPTIONS if name in given}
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
