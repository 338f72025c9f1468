"""What each command does. `commands` declares their arguments."""

from pathlib import Path
from typing import Any

import click

from geoconformal.assess.verdict import judge
from geoconformal.cli.batch import for_each_name
from geoconformal.cli.console import notices_for_json, print_json, say
from geoconformal.cli.demo import run_demo
from geoconformal.cli.flags import format_flag
from geoconformal.cli.models import open_model
from geoconformal.common.text import Summary
from geoconformal.io.atomic import output_path
from geoconformal.io.paths import Source
from geoconformal.io.read.inputs import input_files
from geoconformal.io.read.raster.datasets import open_raster
from geoconformal.io.write.geotiff import geotiff_path
from geoconformal.io.write.points import points_path, write_points
from geoconformal.model import ConformalKriging, fitted_state
from geoconformal.pipeline.describe import topics
from geoconformal.validation import Validation, format_validation, validation_record


@for_each_name("output")
def raster(
    data: str, output: str, dst_crs: str | None, mask_layer: str | None, **given: Any
) -> dict[str, Any]:
    """Write a map."""
    names = "resolution bounds like mask observed cog level extras exceeds style overwrite"
    request = {name: given.pop(name) for name in names.split()}
    request |= given.pop("at")
    request["mask"] = _source("--mask", request["mask"], mask_layer)
    geotiff_path(output, request["overwrite"], input_files(data))
    model, rasters = open_model(data, **given)
    model.to_raster(output, crs=dst_crs, covariates=rasters, **request)
    with open_raster(output) as written:
        facts = {"width": written.width, "height": written.height, "bands": written.descriptions}
    return _finish(model, output, level=request["level"], **facts)


@for_each_name("output", "output_layer")
def points(
    data: str,
    targets: str,
    output: str,
    targets_crs: str | None,
    targets_layer: str | None,
    output_layer: str | None,
    style: bool,
    overwrite: bool,
    **given: Any,
) -> dict[str, Any]:
    """Write the intervals at points."""
    request = {name: given.pop(name) for name in ("level", "extras", "exceeds", "joint")}
    request |= given.pop("at")
    inputs = input_files(data, layer=given["layer"]) + input_files(targets, layer=targets_layer)
    points_path(output, output_layer, overwrite, inputs)
    model, rasters = open_model(data, **given)
    source = Source(targets, targets_layer, targets_crs)
    result = model.predict(source, covariates=rasters, **request)
    write_points(result, output, layer=output_layer, overwrite=overwrite, style=style)
    return _finish(model, output, level=request["level"], points=len(result))


@for_each_name("output", "output_layer")
def zones(
    data: str,
    zones: str,
    output: str,
    zones_crs: str | None,
    zones_layer: str | None,
    output_layer: str | None,
    style: bool,
    overwrite: bool,
    **given: Any,
) -> dict[str, Any]:
    """Write the means over zones."""
    request = {name: given.pop(name) for name in ("level", "exceeds")} | given.pop("at")
    inputs = input_files(data, layer=given["layer"]) + input_files(zones, layer=zones_layer)
    points_path(output, output_layer, overwrite, inputs)
    model, rasters = open_model(data, **given)
    result = model.zonal_mean(Source(zones, zones_layer, zones_crs), covariates=rasters, **request)
    write_points(result, output, layer=output_layer, overwrite=overwrite, style=style)
    return _finish(model, output, level=request["level"], zones=len(result))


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
        output_path(report, overwrite, inputs)
    tested = _source("--holdout", holdout, holdout_layer, holdout_crs)
    at = given.pop("at")
    model, rasters = open_model(data, **given)
    covariates = rasters if holdout else None
    check = model.validate(tested, level=level, block_size=block_size, covariates=covariates, **at)
    if report:
        say(f"Wrote {check.report(report, raster=shown, overwrite=overwrite)}")
    if uncovered:
        say(f"Wrote {write_points(check.uncovered, uncovered, overwrite=overwrite, style=style)}")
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
    names = "level coverage below above mean_width interval_score brier_score clustering clustered"
    scores, table = {name: getattr(check, name) for name in names.split()}, check.by_distance
    tables = {name: getattr(check, name) for name in ("by_distance", "by_time", "by_z")}
    records = {name: each.to_dict("records") for name, each in tables.items() if each is not None}
    verdict = judge(validation_record(check))._asdict()
    return {"points": int(table["points"].sum()), **scores, **records, "verdict": verdict}
