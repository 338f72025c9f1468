"""The commands, which `geoconformal` and `rio conformal` share."""

from pathlib import Path
from typing import Any

import click

from geoconformal.cli import options
from geoconformal.cli.batch import for_each_name
from geoconformal.cli.console import Group, format_flag, notices_for_json, print_json, say
from geoconformal.cli.demo import run_demo
from geoconformal.cli.models import open_model
from geoconformal.common.text import Summary
from geoconformal.io.atomic import output_path
from geoconformal.io.paths import Source
from geoconformal.io.read.inputs import input_files
from geoconformal.io.read.raster.datasets import open_raster
from geoconformal.io.write.geotiff import geotiff_path
from geoconformal.io.write.points import points_path, write_points
from geoconformal.mapping.tiles import OBSERVED
from geoconformal.model import ConformalKriging, fitted_state
from geoconformal.pipeline.describe import topics
from geoconformal.validation import Validation, format_validation, validation_record
from geoconformal.version import __version__


@click.group("conformal", cls=Group, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="geoconformal %(version)s")
def main() -> None:
    """Prediction intervals for points and rasters, by conformal kriging.

    DATA is a vector, table or raster file of observations, or a model that `fit` saved. With
    several --value, --time or --z, or with --by, {name} in an output's path stands for each.

    \b
    Examples:
      geoconformal demo
      geoconformal raster wells.csv zinc.tif --value zinc --crs EPSG:28992
    """


@main.command()
@click.argument("data")
@click.argument("output")
@options.data
@click.option("--resolution", "--res", type=float, help="The cell size, in the output CRS's unit.")
@click.option(
    "--bounds",
    nargs=4,
    type=float,
    metavar="LEFT BOTTOM RIGHT TOP",
    help="The map's extent, in the output CRS's unit.",
)
@click.option("--like", metavar="RASTER", help="Use this raster's grid.")
@click.option("--dst-crs", help="The output's CRS. [default: that of DATA]")
@click.option(
    "--mask", metavar="FILE", help="Predict only inside these polygons, or this raster's data."
)
@click.option("--mask-layer", help="The layer of the mask's file.")
@click.option(
    "--observed",
    type=click.Choice(OBSERVED),
    default="predict",
    help="What a cell gets if an observation lies on its centre: an interval for a new "
    "measurement, one from the other observations, or the value itself. [default: predict]",
)
@click.option("--cog", is_flag=True, help="Write a Cloud Optimized GeoTIFF.")
@options.results
@options.settings
@options.output
@for_each_name("output")
def raster(
    data: str, output: str, dst_crs: str | None, mask_layer: str | None, **given: Any
) -> dict[str, Any]:
    """Map the intervals to a GeoTIFF.

    Its bands are lower, upper, width and prediction.

    \b
    Examples:
      geoconformal raster wells.csv zinc.tif --value zinc --crs EPSG:28992
      geoconformal raster wells.gpkg zinc.tif --value zinc --res 40 --mask plain.gpkg
      geoconformal raster lab.xlsx {name}.tif --value result --by analyte
      geoconformal raster pm10.csv {name}.tif --time date --time 2005-05-01 --time 2005-05-02
      geoconformal raster gappy.tif filled.tif --observed keep
    """
    names = "resolution bounds like mask observed cog level extras exceeds overwrite"
    request = {name: given.pop(name) for name in names.split()}
    request |= given.pop("at")
    request["mask"] = _source("--mask", request["mask"], mask_layer)
    geotiff_path(output, request["overwrite"], input_files(data))
    model, rasters = open_model(data, **given)
    model.to_raster(output, crs=dst_crs, covariates=rasters, **request)
    with open_raster(output) as written:
        facts = {"width": written.width, "height": written.height, "bands": written.descriptions}
    return _finish(model, output, level=request["level"], **facts)


@main.command()
@click.argument("data")
@click.argument("targets")
@click.argument("output")
@options.data
@click.option("--targets-crs", help="The CRS of TARGETS, if it has none. [default: that of DATA]")
@click.option("--targets-layer", help="The layer or sheet of TARGETS.")
@click.option("--output-layer", help="The layer to write, in a GeoPackage.")
@click.option("--joint", is_flag=True, help="Make the intervals hold for all targets together.")
@options.results
@options.settings
@options.output
@for_each_name("output", "output_layer")
def points(
    data: str,
    targets: str,
    output: str,
    targets_crs: str | None,
    targets_layer: str | None,
    output_layer: str | None,
    overwrite: bool,
    **given: Any,
) -> dict[str, Any]:
    """Add the intervals to a file of points.

    OUTPUT is a copy of TARGETS with the columns lower, upper, width and prediction.

    \b
    Examples:
      geoconformal points wells.gpkg sites.csv result.csv --value zinc
      geoconformal points zinc.model sites.gpkg result.gpkg --exceeds 500
    """
    request = {name: given.pop(name) for name in ("level", "extras", "exceeds", "joint")}
    request |= given.pop("at")
    inputs = input_files(data, layer=given["layer"]) + input_files(targets, layer=targets_layer)
    points_path(output, output_layer, overwrite, inputs)
    model, rasters = open_model(data, **given)
    source = Source(targets, targets_layer, targets_crs)
    result = model.predict(source, covariates=rasters, **request)
    write_points(result, output, layer=output_layer, overwrite=overwrite)
    return _finish(model, output, level=request["level"], points=len(result))


@main.command()
@click.argument("data")
@click.argument("zones")
@click.argument("output")
@options.data
@click.option("--zones-crs", help="The CRS of ZONES, if it has none. [default: that of DATA]")
@click.option("--zones-layer", help="The layer of ZONES.")
@click.option("--output-layer", help="The layer to write, in a GeoPackage.")
@options.level
@options.exceeds
@options.settings
@options.output
@for_each_name("output", "output_layer")
def zones(
    data: str,
    zones: str,
    output: str,
    zones_crs: str | None,
    zones_layer: str | None,
    output_layer: str | None,
    overwrite: bool,
    **given: Any,
) -> dict[str, Any]:
    """Give an interval for the mean over each polygon.

    OUTPUT is a copy of ZONES with the columns lower, upper, width, prediction, area and supported.

    \b
    Examples:
      geoconformal zones wells.gpkg parcels.gpkg means.gpkg --value zinc --exceeds 500
    """
    request = {name: given.pop(name) for name in ("level", "exceeds")} | given.pop("at")
    inputs = input_files(data, layer=given["layer"]) + input_files(zones, layer=zones_layer)
    points_path(output, output_layer, overwrite, inputs)
    model, rasters = open_model(data, **given)
    result = model.zonal_mean(Source(zones, zones_layer, zones_crs), covariates=rasters, **request)
    write_points(result, output, layer=output_layer, overwrite=overwrite)
    return _finish(model, output, level=request["level"], zones=len(result))


@main.command()
@click.argument("data")
@options.data
@click.option("--holdout", metavar="FILE", help="Test on these observations.")
@click.option("--holdout-crs", help="The hold-out's CRS, if it has none. [default: that of DATA]")
@click.option("--holdout-layer", help="The hold-out's layer or sheet.")
@click.option(
    "--block-size",
    type=options.block_size,
    metavar="METRES|auto",
    help="Test by leaving out squares this wide. auto tests as far from the data as a map lies.",
)
@click.option("--uncovered", metavar="FILE", help="Write the points that were missed.")
@click.option("--report", metavar="FILE", help="Write an HTML report.")
@click.option(
    "--raster", "shown", metavar="FILE", help="The output of `raster`, to show in the report."
)
@options.level
@options.settings
@options.output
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
    overwrite: bool,
    **given: Any,
) -> dict[str, Any]:
    """Check whether the intervals hold.

    By default each site is left out in turn, or any whole groups, lines, stations or holes.

    \b
    Examples:
      geoconformal validate wells.gpkg --value zinc --uncovered missed.gpkg
      geoconformal validate zinc.model --block-size 500 --json
      geoconformal validate zinc.model --report report.html --raster zinc.tif
    """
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
        say(f"Wrote {write_points(check.uncovered, uncovered, overwrite=overwrite)}")
    if not click.get_current_context().obj.as_json:
        click.echo(format_validation(check, format_flag))
    notices = fitted_state(model).notices + validation_record(check).notices
    return _scores(check) | notices_for_json(notices)


@main.command()
@click.argument("data")
@click.argument("output")
@options.data
@options.settings
@options.output
@for_each_name("output")
def fit(data: str, output: str, overwrite: bool, **given: Any) -> dict[str, Any]:
    """Fit a model and save it.

    The other commands take the saved model in place of DATA.

    \b
    Examples:
      geoconformal fit wells.gpkg zinc.model --value zinc --transform log
      geoconformal fit wells.gpkg zinc.model --value zinc --covariate river=river.tif
    """
    if at := given.pop("at"):
        raise click.ClickException(
            f"fit takes only a column as --{next(iter(at))}. Give a value to the other commands."
        )
    output_path(output, overwrite, input_files(data))
    model = open_model(data, **given).model
    model.save(output, overwrite=overwrite)
    return _finish(model, output)


@main.command()
@click.argument("folder", default="geoconformal-demo", type=click.Path(path_type=Path))
@options.output
def demo(folder: Path, overwrite: bool, as_json: bool) -> None:
    """Map a real elevation model from 3,000 of its cells.

    Checks the intervals against the other cells, and writes intervals.tif, uncovered.gpkg and
    map.png to FOLDER. Needs no network.

    \b
    Example:
      geoconformal demo results
    """
    check = run_demo(folder, overwrite)
    say(f"Wrote intervals.tif, uncovered.gpkg and map.png to {folder}")
    if as_json:
        print_json(_scores(check) | notices_for_json(()))
    else:
        click.echo(format_validation(check, format_flag))


def _source(
    flag: str, path: str | None, layer: str | None, crs: str | None = None
) -> Source | None:
    """An optional input with the options for reading it."""
    if path is None and (layer or crs):
        raise click.ClickException(f"{flag}-{'layer' if layer else 'crs'} needs {flag}.")
    return None if path is None else Source(path, layer, crs)


def _finish(model: ConformalKriging, output: str, **facts: Any) -> dict[str, Any]:
    """Say what was written, and return that for --json."""
    fitted = fitted_state(model)
    summary = topics(fitted)
    say(Summary.of(f"Wrote {output}", summary))
    return {"output": output, **facts, "model": summary} | notices_for_json(fitted.notices)


def _scores(check: Validation) -> dict[str, Any]:
    """A validation as --json shows it."""
    names = "level coverage below above mean_width interval_score brier_score clustering clustered"
    scores, table = {name: getattr(check, name) for name in names.split()}, check.by_distance
    tables = {name: getattr(check, name) for name in ("by_distance", "by_time", "by_z")}
    records = {name: each.to_dict("records") for name, each in tables.items() if each is not None}
    return {"points": int(table["points"].sum()), **scores, **records}
