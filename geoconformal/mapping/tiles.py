"""Computing the results in any window of a map."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from affine import Affine
from rasterio.windows import Window

from geoconformal.common.arrays import Floats, Ints
from geoconformal.geo.covariates import CovariateSource, covariate_values
from geoconformal.geo.grid import Grid
from geoconformal.geo.masks import Mask
from geoconformal.geo.raster import Raster
from geoconformal.io.write.geotiff import Tile
from geoconformal.pipeline.describe import topics
from geoconformal.pipeline.fitted import Fitted
from geoconformal.pipeline.predict import predict
from geoconformal.pipeline.results import (
    CLASSES,
    RESULTS,
    SIMULATION,
    Counts,
    Request,
    Results,
    subject,
)
from geoconformal.pipeline.variables.variable import ModelTargets
from geoconformal.version import __version__

# An observation within this share of a cell from its centre lies on the centre.
_ON_CENTRE = 1e-3
# The share of a usual error by which storing a result may round it.
_MOST_ROUNDING = 1e-3


class TileResults(NamedTuple):
    """A window's bands, which are None if it is all masked, and the counts for warnings."""

    bands: Tile | None
    counts: Counts


@dataclass(frozen=True, eq=False)
class MapJob:
    """All that a thread or another machine needs to compute tiles."""

    fitted: Fitted
    request: Request
    grid: Grid
    mask: Mask | None
    sources: list[CovariateSource]
    observed: str
    along: tuple[float, ...] = ()  # the slice: a value for each of the model's axes
    # For each covariate that changes with the date, by its position: its raster on a date.
    dated: dict[int, Callable[[float], Raster]] = field(default_factory=dict)

    def at(self, along: tuple[float, ...]) -> "MapJob":
        """The job for one slice."""
        sources = [
            self.dated[k](along[0]) if k in self.dated else e for k, e in enumerate(self.sources)
        ]
        return replace(self, along=along, sources=sources, dated={})

    @property
    def tags(self) -> dict[str, str]:
        """The metadata that record how the map was made."""
        summary = topics(self.fitted)
        pairs = zip(self.fitted.observations.axis_columns, self.along, strict=True)
        return {
            "method": summary["method"],
            **subject(self.fitted.observations, self.request),
            "covariance": str(self.fitted.predictor.kriging.covariance),
            "version": __version__,
            "observed": self.observed,
            **{column.axis: column.format(value) for column, value in pairs},
        } | {
            key: summary[key]
            for key in ("trend", "transform", "limits", "period")
            if key in summary
        }

    @property
    def units(self) -> dict[str, str]:
        """The unit of each band, or "" if it has none or that is unknown."""
        known = dict.fromkeys(RESULTS, self.fitted.observations.unit)
        known["distance"] = self.fitted.space.unit
        return {name: known.get(name, "") for name in self.request.names}

    @property
    def band_count(self) -> int:
        """How many bands a tile has: one for each name, and then one for each draw."""
        return len(self.request.names) + self.request.draws

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        """The type of the bands: float32, unless its rounding would show beside the errors."""
        fitted, single = self.fitted, np.finfo(np.float32)
        size = float(np.median(np.abs(fitted.observations.values)))
        covariance, slope = fitted.predictor.kriging.covariance, fitted.response.slope
        # The usual difference between neighbouring sites stands for the size of an error.
        semivariance = covariance.nugget + covariance(0) - covariance(fitted.sites.spacing)
        error = np.sqrt(np.maximum(semivariance, 0)) * slope(np.array([size]))[0]
        is_coarse = size * float(single.eps) > _MOST_ROUNDING * error > 0
        is_in_range = size == 0 or float(single.tiny) * 1e6 < size < float(single.max) / 1e6
        needs_double = (is_coarse and not fitted.sites.is_constant) or not is_in_range
        return np.dtype(np.float64 if needs_double else np.float32)

    def targets(self, x: Floats, y: Floats) -> ModelTargets:
        """Points in the grid's CRS as targets, in the slice that is mapped."""
        fitted, crs = self.fitted, self.grid.crs
        covariates = covariate_values(fitted.observations.covariates, self.sources, x, y, crs)
        return fitted.targets(x, y, crs, covariates, np.outer(self.along, np.ones(len(x))))

    def sample_cells(self, most: int) -> tuple[Floats, Floats]:
        """The centres of wanted cells: all, or those of a coarser grid that has about `most`."""
        grid, stride = self.grid, max(self.grid.height * self.grid.width / most, 1) ** 0.5
        for attempt in itertools.count():  # A mask may keep only a small part of the grid.
            height, width = (max(round(side / stride), 1) for side in (grid.height, grid.width))
            scale = Affine.scale(grid.width / width, grid.height / height)
            x, y = self._wanted_centres(Grid(grid.transform @ scale, height, width, grid.crs))
            if stride == 1 or (attempt and len(x) > most / 4):
                break
            stride = max(stride * max(len(x) / most, 0.01) ** 0.5, 1)
        return x, y

    def _wanted_centres(self, grid: Grid) -> tuple[Floats, Floats]:
        """The centres of the cells that the mask keeps, row by row."""
        parts = [np.empty((2, 0))]
        for strip in grid.strips():
            wanted = np.ones(strip.height * strip.width, bool)
            if self.mask is not None:
                wanted = self.mask.keeps(grid, strip)
            if wanted.any():
                parts.append(np.array(grid.centres(strip))[:, wanted])
        x, y = np.hstack(parts)
        return x, y

    def tile(self, window: Window) -> TileResults:
        """Compute a window."""
        grid, fitted = self.grid, self.fitted
        wanted = slice(None) if self.mask is None else self.mask.keeps(grid, window)
        if isinstance(wanted, np.ndarray) and not wanted.any():
            return TileResults(None, Counts())
        targets = self.targets(*(axis[wanted] for axis in grid.centres(window)))
        if self.observed == "predict":
            results, counts = predict(fitted, targets, self.request)
        else:
            rows, columns = np.ogrid[window.toslices()]
            cells = (rows * grid.width + columns).ravel()[wanted]
            results, counts = self._predict_with_observed(targets, cells)

        bands = np.full((self.band_count, window.height * window.width), np.nan, self.dtype)
        with np.errstate(over="ignore"):
            if "lower" in results:
                results = results | _rounded_outwards(
                    results["lower"], results["upper"], self.dtype
                )
            for band, name in zip(bands, self.request.names, strict=False):
                band[wanted] = results[name]
            if self.request.draws:
                bands[-self.request.draws :, wanted] = results[SIMULATION].T
        # Cells off the edge of a projection are no fault of the user's.
        counts = counts._replace(without_location=0)
        return TileResults(bands.reshape(-1, window.height, window.width), counts)

    def _predict_with_observed(self, targets: ModelTargets, cells: Ints) -> Results:
        """Predict cells, leaving out or keeping any observation that lies on a cell's centre."""
        fitted, request = self.fitted, self.request
        observed_cells, their_sites = self._observed_cells
        found = np.searchsorted(observed_cells, cells)
        is_observed = observed_cells[found] == cells
        sites = their_sites[found[is_observed]]
        others = predict(fitted, targets.take(np.flatnonzero(~is_observed)), request)
        if self.observed == "leave-out":
            left_out = fitted.sites_left_out(sites)
            observed = predict(fitted, left_out, request)
        else:
            observed = _exact_results(fitted, sites, request)
        columns = {key: np.empty((len(cells), *e.shape[1:])) for key, e in others.columns.items()}
        for name, column in columns.items():
            column[is_observed], column[~is_observed] = observed.columns[name], others.columns[name]
        return Results(columns, others.counts.plus(observed.counts))

    @cached_property
    def _observed_cells(self) -> tuple[Ints, Ints]:
        """The sorted indices of the cells with an observation on their centre, and their sites.

        The last is a number past the grid's end, so that every search finds an entry.
        """
        fitted, grid, data = self.fitted, self.grid, self.fitted.observations
        position = np.array(grid.to_cells(data.x, data.y, data.crs)) - 0.5
        column, row = nearest = np.rint(np.where(np.isfinite(position), position, -1))
        on = (np.abs(position - nearest) <= _ON_CENTRE).all(axis=0)
        on &= (column >= 0) & (column < grid.width) & (row >= 0) & (row < grid.height)
        for axis, values, value in zip(fitted.space.axes, data.along, self.along, strict=True):
            on &= np.abs(values - value) <= _ON_CENTRE * axis.step
        if self.observed == "leave-out":
            on &= fitted.is_kriged[fitted.site_of_row]
        else:  # A detection limit is no value to keep.
            on &= (np.bincount(fitted.site_of_row, data.sides != 0) == 0)[fitted.site_of_row]
        cells = np.append(row[on] * grid.width + column[on], grid.height * grid.width)
        order = np.argsort(cells, kind="stable")
        return cells[order].astype(np.int64), np.append(fitted.site_of_row[on], -1)[order]


def _rounded_outwards(lower: Floats, upper: Floats, dtype: np.dtype[Any]) -> dict[str, Any]:
    """The bounds in this type, such that no interval narrows. A kept value stays one value."""
    low, high, has_width = lower.astype(dtype), upper.astype(dtype), lower < upper
    return {
        "lower": np.where(has_width & (low > lower), np.nextafter(low, -np.inf), low),
        "upper": np.where(has_width & (high < upper), np.nextafter(high, np.inf), high),
    }


def _exact_results(fitted: Fitted, sites: Ints, request: Request) -> Results:
    """Intervals of zero width, for cells that keep their observed values."""
    values, zeros = fitted.site_means[sites], np.zeros(len(sites))
    columns = dict.fromkeys(("lower", "upper", "prediction"), values)
    columns |= {"width": zeros, "distance": zeros, "supported": zeros + 1}
    columns |= {name: zeros + (values > each) for name, each in request.thresholds.items()}
    columns[SIMULATION] = values[:, None]
    if request.classes:
        shares = np.array([each.sites.values[sites] for each in fitted.variables])
        columns |= {"prediction": shares.argmax(axis=0), "width": np.sum(shares > 0, axis=0)}
        columns |= {CLASSES: shares.T, **dict(zip(request.chance_names, shares, strict=False))}
    return Results(columns, Counts(predicted=len(values)))
