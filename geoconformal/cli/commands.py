"""The commands, which `geoconformal` and `rio conformal` share.

Nothing heavy is imported until a command runs, so help and usage errors come at once.
"""

import gc
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from geoconformal.cli.catalogue import COMMANDS, Command
from geoconformal.cli.console import Group, say
from geoconformal.cli.flags import as_click_options, check_needs, companions
from geoconformal.cli.plugin import write_plugin
from geoconformal.options import METHOD_SETTINGS, READING, REQUESTS, SETTINGS, Row
from geoconformal.version import __version__

_SEVERAL = (
    replace(READING["value"], kind="words"),
    Row("by", "", "Make one output for each entry of this column.", "column"),
)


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


def _output_flags() -> list[click.Option]:
    """The flags that say how a command answers."""

    def start_events(context: click.Context, _: object, wanted: bool) -> None:
        if wanted:
            context.obj.start_events()

    return [
        *as_click_options([REQUESTS["overwrite"]]),
        click.Option(
            ["--json"],
            is_flag=True,
            expose_value=False,
            callback=lambda context, _, wanted: setattr(context.obj, "wants_json", wanted),
            help="Print the result as JSON on stdout.",
        ),
        click.Option(
            ["--events"],
            is_flag=True,
            is_eager=True,
            expose_value=False,
            callback=start_events,
            help="For programs: print progress, notices and the result on stdout, as JSON lines.",
        ),
        click.Option(
            ["--cancel-file"],
            type=click.Path(path_type=Path),
            expose_value=False,
            callback=lambda context, _, path: setattr(context.obj, "cancel_file", path),
            help="For programs: stop, and leave nothing behind, once this file exists.",
        ),
    ]


def _as_click_command(command: Command) -> click.Command:
    rows = [
        *_SEVERAL,
        *(row for row in READING.values() if row.name != "value"),
        *(companion for row in command.files for companion in companions(row)),
        *command.requests,
        *command.flags,
        *(SETTINGS | METHOD_SETTINGS).values(),
    ]

    def run_command(**typed: Any) -> None:
        check_needs(rows, typed)
        from geoconformal.cli.batch import run_jobs

        run_jobs(command, typed)

    files = [click.Argument([name]) for name in ("data", *(row.name for row in command.files))]
    examples = "".join(f"\n  geoconformal {command.name} {each}" for each in command.examples)
    return click.Command(
        command.name,
        callback=run_command,
        params=[*files, *as_click_options(rows), *_output_flags()],
        help="\n\n".join([*command.help, f"\b\nExamples:{examples}"]),
    )


for _command in COMMANDS:
    main.add_command(_as_click_command(_command))


@main.command(params=[*_output_flags()])
@click.argument("folder", default="geoconformal-demo", type=click.Path(path_type=Path))
def demo(folder: Path, overwrite: bool) -> None:
    """Map a real elevation model from 3,000 of its cells.

    Checks the intervals against the other cells, and writes intervals.tif, uncovered.gpkg and
    map.png to FOLDER. Needs no network.

    \b
    Example:
      geoconformal demo results
    """
    from geoconformal.cli.demo import show_demo

    show_demo(folder, overwrite)


@main.command("qgis-plugin", params=[*as_click_options([REQUESTS["overwrite"]])])
@click.argument("output")
def qgis_plugin(output: str, overwrite: bool) -> None:
    """Write the QGIS plugin as a zip file.

    Install it in QGIS by Plugins > Manage and Install Plugins > Install from ZIP. The plugin runs
    the Python that wrote it.

    \b
    Example:
      geoconformal qgis-plugin geoconformal.zip
    """
    say(f"Wrote {write_plugin(output, overwrite)}")


def run() -> None:
    """The entry point of the `geoconformal` program."""
    # Imports make many objects that last, and searching them for cycles would take a fifth of a
    # small job: again and again as they load, and once more on the way out.
    gc.set_threshold(1_000_000)
    try:
        main(prog_name="geoconformal")
    finally:
        gc.freeze()
