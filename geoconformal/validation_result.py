"""`Validation`, the public result of testing intervals on held-out values."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from geoconformal.aliases import RasterLike
from geoconformal.common.arrays import Bools
from geoconformal.common.hidden_paths import hide_inputs
from geoconformal.common.text import Summary, as_html
from geoconformal.errors import Option, for_clients
from geoconformal.fitting.fitted import Fitted
from geoconformal.predict.points import with_columns
from geoconformal.predict.request import Request, named_classes, subject
from geoconformal.read.inputs import input_files
from geoconformal.read.paths import PathLike
from geoconformal.read.table import with_geometry
from geoconformal.reports.page import page_path
from geoconformal.reports.validation_page import write_validation_page
from geoconformal.validation.folds import MAP_FARTHER
from geoconformal.validation.record import (
    ACCURACY,
    ValidationRecord,
    describe_accuracy,
    describe_brier,
)
from geoconformal.write.points import INPUTS, SUBJECT
from geoconformal.write.staging import publishing


class Validation:
    """How well a model's intervals held. `ConformalKriging.validate` makes one.

    Attributes
    ----------
    level, coverage : float
        The share of values that the intervals should hold, and the share that they did. In an
        uneven survey each site counts by the area that it stands for, here and in the next four.
    below, above : float
        The shares of values that fell below and above their intervals.
    mean_width, interval_score : float
        The mean width, and the mean of the width plus 2/(1 − level) times any miss.
    rmse, mae, bias : float or None
        The prediction's root mean squared error, its mean absolute error, and the mean of the
        prediction less the measurement. Here every measured value counts alike, as in papers, and
        non-detects do not count. None for classes.
    r2, ccc : float or None
        One less the mean squared error over the values' variance; and Lin's concordance.
    brier_score : float or None
        For presence, or a mass at the lower limit: the mean squared error of the chance of
        passing that limit. A perfect forecast scores 0, and a coin 0.25.
    accuracy : float or None
        For classes: how often the likeliest was the true one. `mean_width` is then a set's size.

    Examples
    --------
    >>> import geoconformal as gc
    >>> check = gc.ConformalKriging().fit("data/wells.geojson", "zinc").validate()
    >>> len(check.points), round(check.coverage, 1)
    (150, 0.9)
    """

    def __init__(self, record: ValidationRecord, fitted: Fitted) -> None:
        self._record, self._fitted = record, fitted
        self._inputs = (*fitted.inputs, *record.observations.inputs)
        scores = record.scores
        self.level, self.coverage = record.level, scores["coverage"]
        self.below, self.above = scores["below"], scores["above"]
        self.mean_width, self.interval_score = scores["mean_width"], scores["interval_score"]
        self.rmse, self.mae, self.bias, self.r2, self.ccc = map(record.errors.get, ACCURACY)
        self.brier_score, self.accuracy = record.brier_score, record.accuracy

    @cached_property
    def points(self) -> gpd.GeoDataFrame:
        """The tested points with their results, `plausibility`, `covered` and `miss`.

        `miss` is "below" or "above". Where there is a `brier_score`, the chance is a column too.
        `fold` says which were left out together; beside another of that name, it is `fold_tested`.
        """
        return self._as_frame(np.ones(len(self._record.covered), bool))

    @cached_property
    def uncovered(self) -> gpd.GeoDataFrame:
        """The rows of `points` that their intervals missed."""
        return self._as_frame(~self._record.covered)

    @property
    def by_distance(self) -> pd.DataFrame:
        """The scores in each quarter of the points, by distance from the data."""
        return self._record.by_distance

    @property
    def by_class(self) -> pd.DataFrame | None:
        """The coverage, the sets' size and the accuracy for each class, or None for a quantity."""
        return self._record.by_class

    @property
    def by_time(self) -> pd.DataFrame | None:
        """The scores in up to twelve spans of time, or None if the model has no time."""
        return self._record.by_axis("time")

    @property
    def by_z(self) -> pd.DataFrame | None:
        """The scores in up to twelve spans of height or depth, or None if the model has no z."""
        return self._record.by_axis("z")

    @property
    def clustering(self) -> float:
        """How many times likelier a miss is among the 8 neighbours of a miss; 1 is scattered."""
        return self._record.clustering

    @property
    def clustered(self) -> bool:
        """Whether `clustering` is at least 1.5 and significant (p < 0.01)."""
        return self._record.clustered

    def coverage_at(self, level: float) -> float:
        """Give the coverage that intervals at another level would have had.

        Parameters
        ----------
        level : float
            The other level.

        Returns
        -------
        float
            The share of the tested values that such intervals hold.

        Examples
        --------
        >>> import geoconformal as gc
        >>> check = gc.ConformalKriging().fit("data/wells.geojson", "zinc").validate()
        >>> round(check.coverage_at(0.5), 1)
        0.5
        """
        return self._record.coverage_at(level)

    def report(
        self, path: PathLike, *, raster: RasterLike | None = None, overwrite: bool = False
    ) -> Path:
        """Write one HTML page that tells a client whether the intervals held.

        Parameters
        ----------
        path : str or path
            The file to write.
        raster : path or Dataset, optional
            A map from `to_raster` or `to_xarray`, to show under the missed points. By default it
            is the map of the observations' hull, if that needs no date, depth or covariate.
        overwrite : bool
            Replace a file that exists. An input is never replaced.

        Returns
        -------
        pathlib.Path
            The path.

        Examples
        --------
        >>> import geoconformal as gc
        >>> check = gc.ConformalKriging().fit("data/wells.geojson", "zinc").validate()
        >>> check.report("report.html").name
        'report.html'
        """
        target = page_path(path, overwrite, self._inputs + input_files(raster))
        with publishing(overwrite):
            write_validation_page(target, self._record, self._fitted, raster)
        return Path(path)

    def __reduce__(self) -> tuple[object, ...]:
        # It may be handed on, so it leaves out the cached tables and what the notices quote.
        record = replace(self._record, notices=for_clients(self._record.notices))
        return Validation, (record, self._fitted)

    def __repr__(self) -> str:
        return format_validation(self, str)

    def _repr_html_(self) -> str:
        return as_html(repr(self))

    def _as_frame(self, rows: Bools) -> gpd.GeoDataFrame:
        record = self._record
        chosen = record.observations.take(rows)
        columns = record.results | {"covered": record.covered, "miss": record.sides}
        table = chosen.table.copy()
        if chosen.classes:
            columns = named_classes(columns, self._fitted.observations.classes)
            table[chosen.name] = np.array(chosen.classes, object)[chosen.values.astype(int)]
        elif record.observations.censored is None:
            table[chosen.name] = chosen.values
        elif chosen.name not in table:  # A model file holds no columns.
            table[chosen.name] = [chosen.format_value(row, 15) for row in range(len(chosen))]
        for column, values in zip(chosen.axis_columns, chosen.along, strict=True):
            if column.name not in table:
                table[column.name] = column.shown(values)
        table = with_columns(table, {name: column[rows] for name, column in columns.items()})
        if record.folds is not None:
            table = table.assign(**{_fold_column(table, record, rows): record.folds[rows]})
        frame = with_geometry(table, chosen.x, chosen.y, chosen.crs)
        frame.attrs[SUBJECT] = subject(chosen, Request(self.level))
        if self._inputs:
            frame.attrs[INPUTS] = hide_inputs(self._inputs)
        return frame


def _fold_column(table: pd.DataFrame, record: ValidationRecord, rows: Bools) -> str:
    """The name for the folds' column, which leaves any other column called fold as it is."""
    is_taken = "fold" in table and not np.array_equal(table["fold"], record.folds[rows])
    return "fold_tested" if is_taken else "fold"


def validation_record(validation: Validation) -> ValidationRecord:
    """The plain record behind a validation, for the figures. This is not public."""
    return validation._record


def format_validation(check: Validation, format_option: Callable[[Option], str]) -> str:
    """A validation as it is printed, with options in the caller's terms. This is not public."""
    record, far = check._record, check.by_distance.iloc[-1]
    pattern = (
        f"clustered, {check.clustering:.1f} times chance"
        if check.clustered
        else "no clear clusters"
    )
    by_area = "; each counts by the area that it stands for" if record.is_weighted else ""
    topics = {
        "tested": f"{len(record.covered):,} points, by {record.scheme}{by_area}",
        "coverage": f"{check.coverage:.1%}; {far.coverage:.1%} farthest from the data",
        "misses": f"{check.below:.1%} below, {check.above:.1%} above; {pattern}",
        "mean width": record.observations.amount(check.mean_width),
        "interval score": record.observations.amount(check.interval_score),
    }
    if (table := record.by_class) is not None:
        del topics["mean width"], topics["interval score"]
        topics |= {"misses": pattern, "mean size": f"{check.mean_width:.2f} classes"}
        topics["accuracy"] = f"{check.accuracy:.1%}"
        shares = (
            f"{name} {row.coverage:.0%} of {row.points:,.0f}" for name, row in table.iterrows()
        )
        topics["by class"] = f"covered: {', '.join(shares)}"
    else:
        topics["accuracy"] = describe_accuracy(record)
    for name, spans in record.spans.items():
        (span, worst) = min(spans, key=lambda each: each[1].coverage)
        best = max(e.coverage for _, e in spans)
        topics[f"by {name}"] = f"from {worst.coverage:.1%}, at {span}, to {best:.1%}"
    if record.brier_score is not None:
        topics["Brier score"] = describe_brier(record)
    if count := np.count_nonzero(record.observations.sides):
        topics["censored"] = f"{count:,}, each covered if its interval reaches into its range"
    noun = "intervals" if table is None else "sets"
    title = f"Validation of {check.level * 100:g}% {noun} for {record.observations.title}"
    notices = *check._fitted.notices, *record.notices
    notes = [e.format(format_option) for e in notices if e.code in ("odd-groups", MAP_FARTHER)]
    return str(Summary.of(title, topics, notes))
