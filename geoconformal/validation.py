"""How well intervals held against values that did not set them."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import spatial, special

from geoconformal.core.arrays import Bools, Floats
from geoconformal.core.sites import spread
from geoconformal.engine.fitted import Fitted
from geoconformal.engine.points import attach
from geoconformal.engine.trials import Trial, request
from geoconformal.errors import InputError
from geoconformal.gis.files import PathLike
from geoconformal.gis.points import with_geometry
from geoconformal.gis.write_points import INPUTS
from geoconformal.methods.base import interval_scores
from geoconformal.text import Summary, short

_NEAR = 8
_MOST_MISSES = 20_000


class Validation:
    """The result of `ConformalKriging.validate`.

    Attributes
    ----------
    level, coverage
        The share of values that the intervals should hold, and the share that they did.
    below, above
        The shares of values that fell below and above their intervals.
    mean_width, interval_score
        The mean width, and the mean of the width plus 2/(1 − level) times any miss.
    """

    def __init__(self, trial: Trial, level: float, fitted: Fitted, inputs: tuple[str, ...]) -> None:
        trial.tally._replace(negative=0).announce("point", fitted.predictor.reach)
        tested = ~np.isnan(trial.results[0])
        if not tested.any():
            raise InputError("None of the points could be predicted. Check their CRS.")
        self._observations, self._coords = trial.observations.take(tested), trial.coords[:, tested]
        names = (*request(level).names, "plausibility")
        self._results = dict(zip(names, trial.results[:, tested], strict=True))
        self._fitted, self._inputs, self._scheme = fitted, inputs, trial.scheme

        values, lower, upper = (
            self._observations.values,
            self._results["lower"],
            self._results["upper"],
        )
        self._covered = (lower <= values) & (values <= upper)
        self._scores = interval_scores(lower, upper, values, level)
        self.level = level
        self.coverage = float(self._covered.mean())
        self.below, self.above = float(np.mean(values < lower)), float(np.mean(values > upper))
        self.mean_width = float(self._results["width"].mean())
        self.interval_score = float(self._scores.mean())

    @cached_property
    def points(self) -> gpd.GeoDataFrame:
        """The tested points with their intervals, `covered`, and `miss`: "below" or "above"."""
        return self._frame(np.ones(len(self._covered), bool))

    @cached_property
    def uncovered(self) -> gpd.GeoDataFrame:
        """The rows of `points` that their intervals missed."""
        return self._frame(~self._covered)

    @cached_property
    def by_distance(self) -> pd.DataFrame:
        """The scores in each quarter of the points, by distance from the data."""
        distance = self._results["distance"]
        edges = np.unique(np.quantile(distance, [0.25, 0.5, 0.75], method="lower"))
        table = pd.DataFrame(
            {"d": distance, "c": self._covered, "w": self._results["width"], "s": self._scores}
        )
        groups = table.groupby(np.searchsorted(edges * (1 + 1e-6), distance))
        return groups.agg(
            nearest=("d", "min"),
            farthest=("d", "max"),
            points=("d", "size"),
            coverage=("c", "mean"),
            mean_width=("w", "mean"),
            interval_score=("s", "mean"),
        ).reset_index(drop=True)

    @property
    def clustering(self) -> float:
        """How many times likelier a miss is beside another miss than anywhere; 1 is scattered."""
        return self._clustering[0]

    @property
    def clustered(self) -> bool:
        """Whether the misses cluster: by half or more above chance, and beyond doubt (p < 0.01)."""
        return self._clustering[0] >= 1.5 and self._clustering[1] < 0.01

    def coverage_at(self, level: float) -> float:
        """The coverage that intervals at another level would have had."""
        return float(np.mean(self._results["plausibility"] > 1 - level + 1e-12))

    def report(self, path: PathLike, *, raster: Any = None, overwrite: bool = False) -> Path:
        """Write one HTML page for a client; `raster` is the output of `to_raster` to show."""
        from geoconformal.plot.report import write_report

        return write_report(self, path, raster, overwrite)

    def __repr__(self) -> str:
        far = self.by_distance.iloc[-1]
        pattern = (
            f"clustered, {self.clustering:.1f} times chance"
            if self.clustered
            else "no clear clusters"
        )
        topics = {
            "tested": f"{len(self._covered):,} points, by {self._scheme}",
            "coverage": f"{self.coverage:.1%}; {far.coverage:.1%} farthest from the data",
            "misses": f"{self.below:.1%} below, {self.above:.1%} above; {pattern}",
            "mean width": short(self.mean_width),
            "interval score": short(self.interval_score),
        }
        title = f"Validation of {self.level * 100:g}% intervals for {self._observations.name}"
        return str(Summary.of(title, topics))

    def _repr_html_(self) -> str:
        return Summary(repr(self))._repr_html_()

    @cached_property
    def _clustering(self) -> tuple[float, float]:
        return _join_counts(self._coords, ~self._covered)

    def _frame(self, rows: Bools) -> gpd.GeoDataFrame:
        chosen = self._observations.take(rows)
        results = {name: column[rows] for name, column in self._results.items()}
        sides = [chosen.values < results["lower"], chosen.values > results["upper"]]
        results |= {
            "covered": self._covered[rows],
            "miss": np.select(sides, ["below", "above"], ""),
        }
        table = chosen.table.copy()
        table[chosen.name] = chosen.values
        frame = with_geometry(attach(table, results), chosen.x, chosen.y, chosen.crs)
        if self._inputs:
            frame.attrs[INPUTS] = self._inputs
        return frame


def _join_counts(coords: Floats, missed: Bools) -> tuple[float, float]:
    """The share of misses among misses' neighbours over that by chance, and its p-value."""
    # Repeats at one site miss together, which says nothing about space.
    places, first = np.unique(coords.T, axis=0, return_index=True)
    missed = missed[first]
    misses = np.flatnonzero(missed)
    if not 2 <= len(misses) < len(places):
        return np.nan, 1.0
    chance = (len(misses) - 1) / (len(places) - 1)
    sample = misses[spread(len(misses), _MOST_MISSES)]
    near = spatial.KDTree(places).query(places[sample], min(_NEAR + 1, len(places)))[1][:, 1:]
    # Most neighbours are mutual, so a pair is counted about twice.
    pairs, joins = near.size / 2, missed[near].sum() / 2
    tail = special.betainc(joins, pairs - joins + 1, chance) if joins else 1.0
    return float(joins / pairs / chance), float(tail)
