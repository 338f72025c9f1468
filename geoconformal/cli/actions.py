"""What each command does for one job. It returns what --json prints."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any

import click
import pandas as pd

from geoconformal.cli.console import console, say
from geoconformal.cli.flags import format_flag
from geoconformal.client_report import write_report
from geoconformal.common.feedback import recording
from geoconformal.common.hidden_paths import InputFile
from geoconformal.common.text import Summary
from geoconformal.errors import Notice, Option
from geoconformal.fitting.describe import topics
from geoconformal.intervals.registry import METHODS
from geoconformal.model import ConformalKriging, fitted_state, load
from geoconformal.options import METHOD_SETTINGS, READING
from geoconformal.predict.points import with_columns
from geoconformal.predict.request import Limit
from geoconformal.read.formats.rasters import open_raster
from geoconformal.read.inputs import input_files, noting_inputs
from geoconformal.read.paths import Source
from geoconformal.read.stacks import is_stack
from geoconformal.reports.page import page_path
from geoconformal.storage.archive import is_model_file
from geoconformal.validation.record import ACCURACY, judge
from geoconformal.validation_result import Validation, format_validation, validation_record
from geoconformal.write.geotiff import geotiff_path
from geoconformal.write.points import points_path, write_points
from geoconformal.write.staging import failures_explained, output_path, publishing, staged


@dataclass
class ShellJob:
    """One run of a command, with its arguments as Python takes them."""

    data: str
    fitting: dict[str, Any]  # the model's settings and the arguments of `fit` that were given
    request: dict[str, Any]  # the arguments of the model's method
    flags: dict[str, Any]  # the outputs' paths, and whatever else the command handles itself

    @property
    def inputs(self) -> tuple[InputFile, ...]:
        """The files that it names, so that a wrong output is refused before any fitting."""
        named = [Source(self.data, self.fitting.get("layer")), *self.request.values()]
        sources = [each for each in named if isinstance(each, Source)]
        return tuple(file for each in sources for file in input_files(each.path, layer=each.layer))

    def model(self) -> ConformalKriging:
        """Load DATA if it is a model file, or else fit a model to it. The last one is reused."""
        key, cache = repr((self.data, self.fitting)), console().last_model
        if key not in cache:
            cache.clear()
            cache[key] = self._load() if is_model_file(Path(self.data)) else self._fit()
        model: ConformalKriging = cache[key]
        return model

    def rasters(self) -> dict[str, str | None]:
        """The covariates to predict with. A second variable's points are in the model."""
        kept = [each.name for each in fitted_state(self.model()).observations.others]
        files = self._covariates(as_files=True).items()
        # A stack that has just been fitted on is in the model too.
        is_saved = is_model_file(Path(self.data)) or self._covariates(as_files=False)
        return {name: path for name, path in files if name not in kept and (path or is_saved)}

    def _covariates(self, as_files: bool) -> dict[str, Any]:
        """Those that were given as NAME=FILE or as stacks, or else those given as columns."""
        found = {}
        for entry in self.fitting.get("covariates", ()):
            is_path = is_stack(entry) and ("=" not in entry or Path(entry).exists())
            name, equals, path = (entry, "=", "") if is_path else entry.partition("=")
            if bool(equals) == as_files:
                found[name] = path or None
        return found

    def _load(self) -> ConformalKriging:
        may_change = {"threads"} if self._covariates(as_files=False) else {"threads", "covariates"}
        if fixed := [name for name in self.fitting if name not in may_change]:
            flag = format_flag(Option(fixed[0]))
            raise click.ClickException(
                f"{self.data} is a fitted model, so {flag} cannot change. Omit it, or refit."
            )
        model = load(self.data)
        model.threads = self.fitting.get("threads")
        return model

    def _fit(self) -> ConformalKriging:
        settings = self.fitting.copy()
        settings["covariates"] = self._covariates(as_files=True) | self._covariates(as_files=False)
        reading = {name: settings.pop(name) for name in READING if name in settings}
        tuning = {name: settings.pop(name) for name in METHOD_SETTINGS if name in settings}
        name = settings.pop("method", "adaptive")
        if unused := tuning.keys() - {field.name for field in fields(METHODS[name].settings)}:
            raise click.ClickException(f"--method {name} has no --{unused.pop()}.")
        model = ConformalKriging(METHODS[name].settings(**tuning), **settings)
        return model.fit(self.data, **reading)

    def finish(self, **facts: Any) -> dict[str, Any]:
        """Print the output's path and the model's summary, and return both with some facts."""
        fitted, output = fitted_state(self.model()), self.flags["output"]
        say(Summary.of(f"Wrote {output}", summary := topics(fitted)))
        level = {"level": self.request["level"]} if "level" in self.request else {}
        notices = console().notices_as_json(fitted.notices)
        return {"output": output, **level, **facts, "model": summary, **notices}


def _raster(job: ShellJob, output: str, show: str | None, style: bool, overwrite: bool) -> Any:
    geotiff_path(output, overwrite, job.inputs)
    if show == "chance":  # The band of the first threshold, whose name follows from it.
        show = Limit.one_of(
            first := job.request.get("exceeds", ())[:1],
            () if first else job.request.get("below", ())[:1],
        ).name
    band = style and (show or True)
    job.model().to_raster(
        output, covariates=job.rasters(), style=band, overwrite=overwrite, **job.request
    )
    with open_raster(output) as written:
        return job.finish(width=written.width, height=written.height, bands=written.descriptions)


def _cube(job: ShellJob, output: str, overwrite: bool) -> Any:
    if not output.lower().endswith(".nc"):
        raise click.ClickException(f"A cube is a NetCDF file, so end {output} in .nc.")
    output_path(output, overwrite, job.inputs)
    model = job.model()
    with noting_inputs() as read:
        dataset = model.to_xarray(covariates=job.rasters(), **job.request)
    target = output_path(output, overwrite, (*fitted_state(model).inputs, *read))
    with publishing(overwrite), staged(target) as draft, failures_explained(target, RuntimeError):
        dataset.to_netcdf(draft)
    return job.finish(sizes=dict(dataset.sizes))


def _layer(
    method: Callable[..., pd.DataFrame],
    noun: str,
    job: ShellJob,
    output: str,
    output_layer: str | None,
    style: bool,
    overwrite: bool,
) -> Any:
    """Write the table that a method of the model gives. Its rows are counted under the `noun`."""
    points_path(output, output_layer, overwrite, job.inputs)
    result = method(job.model(), covariates=job.rasters(), **job.request)
    write_points(result, output, layer=output_layer, overwrite=overwrite, style=style)
    return job.finish(**{noun: len(result)})


def _with_draws(model: ConformalKriging, draws: int, **request: Any) -> pd.DataFrame:
    with recording():  # Both calls give the same notices, which are shown once.
        frame, outcomes = model.predict(**request), model.simulate(draws=draws, **request)
    return with_columns(frame, {f"draw_{k}": each for k, each in enumerate(outcomes.T, 1)})


def _report(job: ShellJob, output: str, overwrite: bool) -> Any:
    page_path(output, overwrite, job.inputs)
    write_report(job.model(), output, covariates=job.rasters(), overwrite=overwrite, **job.request)
    return job.finish()


def _validate(
    job: ShellJob,
    uncovered: str | None,
    report: str | None,
    raster: str | None,
    style: bool,
    overwrite: bool,
) -> Any:
    if report and uncovered and Path(report).resolve() == Path(uncovered).resolve():
        raise click.ClickException("--report and --uncovered name the same file. Change one.")
    inputs = job.inputs + input_files(raster)
    if uncovered:
        points_path(uncovered, None, overwrite, inputs)
    if report:
        page_path(report, overwrite, inputs)

    covariates = job.rasters() if "holdout" in job.request else None
    check = job.model().validate(covariates=covariates, **job.request)
    with publishing(overwrite):
        if uncovered:
            write_points(check.uncovered, uncovered, overwrite=overwrite, style=style)
        if report:
            check.report(report, raster=raster, overwrite=overwrite)
    for path in filter(None, [report, uncovered]):
        say(f"Wrote {path}")
    return show_scores(check, fitted_state(job.model()).notices + validation_record(check).notices)


def show_scores(check: Validation, notices: tuple[Notice, ...]) -> dict[str, Any]:
    """Print a validation unless JSON is wanted, and return its scores, tables and verdict."""
    if not console().as_json:
        click.echo(format_validation(check, format_flag))
    names = ["level", "coverage", "below", "above", "mean_width", "interval_score"]
    names += [*ACCURACY, "brier_score", "accuracy", "clustering", "clustered"]
    tables = {name: getattr(check, name) for name in ("by_distance", "by_time", "by_z")}
    tables["by_class"] = None if check.by_class is None else check.by_class.reset_index()
    return {
        "points": int(check.by_distance["points"].sum()),
        **{name: getattr(check, name) for name in names},
        **{name: table.to_dict("records") for name, table in tables.items() if table is not None},
        "verdict": judge(validation_record(check))._asdict(),
        **console().notices_as_json(notices),
    }


def _fit(job: ShellJob, output: str, overwrite: bool) -> Any:
    if job.request:
        raise click.ClickException(
            f"fit takes only a column as --{next(iter(job.request))}. "
            "Give a value to the other commands."
        )
    output_path(output, overwrite, job.inputs)
    job.model().save(output, overwrite=overwrite)
    return job.finish()


ACTIONS: dict[str, Callable[..., dict[str, Any]]] = {
    "raster": _raster,
    "cube": _cube,
    "points": partial(_layer, ConformalKriging.predict, "points"),
    "zones": partial(_layer, ConformalKriging.zonal_mean, "zones"),
    "zonal-area": partial(_layer, ConformalKriging.zonal_area, "zones"),
    "delineate": partial(_layer, ConformalKriging.delineate, "outlines"),
    "contours": partial(_layer, ConformalKriging.contours, "lines"),
    "suggest-sites": partial(_layer, ConformalKriging.suggest_sites, "points"),
    "simulate": partial(_layer, _with_draws, "points"),
    "report": _report,
    "validate": _validate,
    "fit": _fit,
}
"""Each command's action, which takes the job and then its `flags`."""
