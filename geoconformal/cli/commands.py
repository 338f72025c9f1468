"""The commands, which `geoconformal` and `rio conformal` share, with their arguments and help.

Nothing heavy is imported until a command runs, so help and usage errors come at once.
"""

import gc
import importlib
from pathlib import Path
from typing import Any

import click

from geoconformal.cli import options
from geoconformal.cli.console import Group, say
from geoconformal.cli.plugin import write_plugin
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
@options.grid
@options.period
@click.option("--show", metavar="BAND", help="The band that QGIS shows. [default: width]")
@click.option("--cog", is_flag=True, help="Write a Cloud Optimized GeoTIFF.")
@options.results
@options.settings
@options.style
@options.output
def raster(**given: Any) -> None:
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
    _actions().raster(**given)


@main.command()
@click.argument("data")
@click.argument("output")
@options.data
@options.grid
@options.period
@click.option("--draws", type=int, help="Add this many simulated maps.")
@options.results
@options.settings
@options.output
def cube(**given: Any) -> None:
    """Map the intervals at several dates or depths, to one NetCDF file.

    \b
    Example:
      geoconformal cube pm10.csv may.nc --time date --time 2005-05-01..2005-05-31
    """
    _actions().cube(**given)


@main.command()
@click.argument("data")
@click.argument("targets")
@click.argument("output")
@options.data
@options.source("targets")
@options.output_layer
@options.period
@click.option("--joint", is_flag=True, help="Make the intervals hold for all targets together.")
@options.results
@options.settings
@options.style
@options.output
def points(**given: Any) -> None:
    """Add the intervals to a file of points.

    OUTPUT is a copy of TARGETS with the columns lower, upper, width and prediction.

    \b
    Examples:
      geoconformal points wells.gpkg sites.csv result.csv --value zinc
      geoconformal points zinc.model sites.gpkg result.gpkg --exceeds 500
    """
    _actions().points(**given)


@main.command()
@click.argument("data")
@click.argument("zones")
@click.argument("output")
@options.data
@options.source("zones")
@options.output_layer
@options.period
@click.option("--total", is_flag=True, help="Add the mean times the area, as for a volume.")
@options.level
@options.exceeds
@options.settings
@options.style
@options.output
def zones(**given: Any) -> None:
    """Give an interval for the mean over each polygon.

    OUTPUT is a copy of ZONES with the columns lower, upper, width, prediction, area and supported.

    \b
    Examples:
      geoconformal zones wells.gpkg parcels.gpkg means.gpkg --value zinc --exceeds 500
    """
    _actions().zones(**given)


@main.command()
@click.argument("data")
@click.argument("targets")
@click.argument("output")
@options.data
@options.source("targets")
@options.output_layer
@options.period
@click.option("--draws", default=200, show_default=True, help="How many outcomes to draw.")
@options.settings
@options.style
@options.output
def simulate(**given: Any) -> None:
    """Draw possible measurements at points.

    OUTPUT is that of `points`, with the further columns draw_1, draw_2 and so on.

    \b
    Example:
      geoconformal simulate zinc.model sites.gpkg draws.csv --draws 50
    """
    _actions().simulate(**given)


@main.command("zonal-area")
@click.argument("data")
@click.argument("zones")
@click.argument("output")
@options.data
@options.source("zones")
@options.output_layer
@options.period
@options.limit
@options.level
@options.settings
@options.style
@options.output
def zonal_area(**given: Any) -> None:
    """Give an interval for the area over a limit in each polygon.

    OUTPUT has the columns of `zones`, in square metres. ZONES may be the word hull.

    \b
    Example:
      geoconformal zonal-area wells.gpkg parcels.gpkg over.gpkg --value zinc --exceeds 500
    """
    _actions().zonal_area(**given)


@main.command()
@click.argument("data")
@click.argument("output")
@options.data
@options.area
@options.output_layer
@options.period
@options.limit
@options.level
@click.option(
    "--tolerance", default=0.1, show_default=True, help="The share that may be on the wrong side."
)
@options.settings
@options.style
@options.output
def delineate(**given: Any) -> None:
    """Outline what is above a limit, below it, and undecided.

    \b
    Example:
      geoconformal delineate wells.gpkg outlines.gpkg --value zinc --exceeds 500 --mask hull
    """
    _actions().delineate(**given)


@main.command("suggest-sites")
@click.argument("data")
@click.argument("output")
@options.data
@options.area
@click.option("--candidates", metavar="FILE", help="Choose among these points.")
@options.source("candidates")
@options.output_layer
@options.period
@click.option("--count", default=10, show_default=True, help="How many sites to choose.")
@click.option(
    "--exceeds", type=float, help="Choose those that best settle what is over this limit."
)
@options.settings
@options.style
@options.output
def suggest_sites(**given: Any) -> None:
    """Say where to sample next.

    OUTPUT may end in .gpx, for a GPS.

    \b
    Example:
      geoconformal suggest-sites wells.gpkg next.gpx --value zinc --exceeds 500 --count 5
    """
    _actions().suggest_sites(**given)


@main.command()
@click.argument("data")
@click.argument("output")
@options.data
@click.option("--exceeds", type=float, help="The limit; with --period, that for its mean.")
@click.option("--zones", metavar="FILE", help="Parcels or districts, for a table by zone.")
@options.source("zones")
@click.option("--zone-names", metavar="COLUMN", help="The zones' column that names them.")
@options.period
@options.area
@click.option("--total", is_flag=True, help="Add each mean times its area, as for a volume.")
@click.option("--next-sites", default=10, show_default=True, help="How many new sites to suggest.")
@options.level
@options.settings
@options.output
def report(**given: Any) -> None:
    """Write one page for a client, with its maps and layers beside it.

    It says what is there, where and how much is over the limit, where to sample next, and whether
    the intervals held.

    \b
    Examples:
      geoconformal report lab.csv lead.html --value lead --exceeds 400 --zones parcels.gpkg
      geoconformal report pm10.csv year.html --time date --period 2005 --exceeds 40 --count-over 50
    """
    _actions().report(**given)


@main.command()
@click.argument("data")
@options.data
@options.period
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
@options.style
@options.output
def validate(**given: Any) -> None:
    """Check whether the intervals hold.

    By default each site is left out in turn, or whole groups, lines, stations or boreholes.

    \b
    Examples:
      geoconformal validate wells.gpkg --value zinc --uncovered missed.gpkg
      geoconformal validate zinc.model --block-size 500 --json
      geoconformal validate zinc.model --report report.html --raster zinc.tif
    """
    _actions().validate(**given)


@main.command()
@click.argument("data")
@click.argument("output")
@options.data
@options.settings
@options.output
def fit(**given: Any) -> None:
    """Fit a model and save it.

    The other commands take the saved model in place of DATA.

    \b
    Examples:
      geoconformal fit wells.gpkg zinc.model --value zinc --transform log
      geoconformal fit wells.gpkg zinc.model --value zinc --covariate river=river.tif
    """
    _actions().fit(**given)


@main.command()
@click.argument("folder", default="geoconformal-demo", type=click.Path(path_type=Path))
@options.output
def demo(**given: Any) -> None:
    """Map a real elevation model from 3,000 of its cells.

    Checks the intervals against the other cells, and writes intervals.tif, uncovered.gpkg and
    map.png to FOLDER. Needs no network.

    \b
    Example:
      geoconformal demo results
    """
    _actions().demo(**given)


@main.command("qgis-plugin")
@click.argument("output")
@options.overwrite
def qgis_plugin(output: str, overwrite: bool) -> None:
    """Write the QGIS plugin as a zip file.

    Install it in QGIS by Plugins > Manage and Install Plugins > Install from ZIP. The plugin runs
    the Python that wrote it.

    \b
    Example:
      geoconformal qgis-plugin geoconformal.zip
    """
    say(f"Wrote {write_plugin(output, overwrite)}")


def _actions() -> Any:
    first_run = importlib.import_module("geoconformal.cli.first_run")
    click.get_current_context().with_resource(first_run.compiling_alongside())
    return importlib.import_module("geoconformal.cli.actions")


def run() -> None:
    """The entry point of the `geoconformal` program."""
    # Imports make many objects that last, and searching them for cycles would take a fifth of a
    # small job: again and again as they load, and once more on the way out.
    gc.set_threshold(200_000)
    try:
        main(prog_name="geoconformal")
    finally:
        gc.freeze()
