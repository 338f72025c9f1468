"""A map to be made: its grid, and the job of filling any window of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyproj import CRS
from rasterio.windows import Window

from geoconformal import checks
from geoconformal.core.arrays import Floats, Ints
from geoconformal.engine.evaluate import Query, evaluate
from geoconformal.engine.fitted import Fitted
from geoconformal.engine.request import OBSERVED, Request, Tally
from geoconformal.errors import InputError, warn
from geoconformal.gis.covariates import find_sources, gather
from geoconformal.gis.crs import crs_name, parse_crs, same_crs, settle_crs
from geoconformal.gis.geotiff import Tile
from geoconformal.gis.grid import Bounds, Grid, extent_of, lay_grid, turn
from geoconformal.gis.masks import Mask, RasterMask, read_mask
from geoconformal.gis.observations import Observations
from geoconformal.gis.rasters import Raster, read_grid
from geoconformal.version import __version__

# An observation within this share of a cell from its centre lies on the centre.
_ON_CENTRE = 1e-3


@dataclass(frozen=True, eq=False)
class MapJob:
    """All that a thread or another machine needs to compute tiles."""

    fitted: Fitted
    request: Request
    grid: Grid
    mask: Mask | None
    sources: list[Raster | Floats]
    observed: str
    occupied: (
        Ints  # (2, n): the cells with an observation on their centre, ascending, and its place
    )

    @classmethod
    def plan(
        cls,
        fitted: Fitted,
        request: Request,
        resolution: Any,
        bounds: Any,
        like: Any,
        crs: Any,
        mask: Any,
        covariates: Any,
        observed: str,
    ) -> MapJob:
        """Settle and check everything before any work is done."""
        checks.choice("observed", observed, OBSERVED)
        fitted.predictor.check(fitted.kriging, request.level, leave_out=observed == "leave-out")
        data, notes = fitted.observations, list[str]()
        template = None if like is None else _like(like, crs, data, notes)
        if template is not None and not (resolution is None and bounds is None):
            raise InputError("like already fixes the grid. Give it, or resolution and bounds.")
        output = (parse_crs(crs) or data.crs) if template is None else template.crs
        if data.crs is None and output is not None and template is None:
            raise InputError(
                f"The observations have no CRS, so they cannot be mapped in {crs_name(output)}. "
                "Give their own CRS to fit(..., crs=...)."
            )
        shape = None if mask is None else read_mask(mask, data.crs, output, notes)
        grid = template or _choose_grid(data, shape, resolution, bounds, output)
        grid.check_size()
        if shape is not None and not _near(grid.bounds, _extent(shape, output), output, 0):
            raise InputError(
                f"The mask is nowhere near the grid: in {crs_name(output)} it spans "
                f"{_spell(_extent(shape, output))}, and the grid {_spell(grid.bounds)}. "
                "Check the CRS of the mask and of the observations."
            )
        sources = find_sources(data.covariates, covariates, None, data.crs, notes)
        warn(*notes)
        return cls(
            fitted, request, grid, shape, sources, observed, _occupied(fitted, grid, observed)
        )

    @property
    def tags(self) -> dict[str, str]:
        """How the map was made."""
        summary = self.fitted.summary()
        return {
            "method": summary["method"],
            "level": f"{self.request.level:.12g}",
            "covariance": str(self.fitted.kriging.covariance),
            "version": __version__,
            "value": str(self.fitted.observations.name),
            "observed": self.observed,
        } | {key: summary[key] for key in ("trend", "transform", "limits") if key in summary}

    def tile(self, window: Window) -> tuple[Tile | None, Tally]:
        """The bands of a window, or None if it is all masked."""
        grid, fitted = self.grid, self.fitted
        wanted = slice(None) if self.mask is None else self.mask.keeps(grid, window)
        if isinstance(wanted, np.ndarray) and not wanted.any():
            return None, Tally()
        x, y = (axis[wanted] for axis in grid.centres(window))
        covariates = gather(fitted.observations.covariates, self.sources, x, y, grid.crs)
        query = Query(fitted.frame.place(x, y, grid.crs), fitted.trend_at(covariates))
        if self.observed == "predict":
            results, tally = evaluate(fitted, query, self.request)
        else:
            rows, columns = np.ogrid[window.toslices()]
            cells = (rows * grid.width + columns).ravel()[wanted]
            results, tally = self._with_observed(query, cells)

        tile = np.full((len(results), window.height * window.width), np.nan, np.float32)
        with np.errstate(over="ignore"):
            tile[:, wanted] = results
        blurred = (results[2] > 4 * fitted.slack) & (results[2] < 1e-6 * np.abs(results[3]))
        tally = tally._replace(unplaced=0, too_fine=int(blurred.sum()))
        return tile.reshape(-1, window.height, window.width), tally

    def _with_observed(self, query: Query, cells: Ints) -> tuple[Floats, Tally]:
        fitted, request = self.fitted, self.request
        found = self.occupied.take(np.searchsorted(self.occupied[0], cells), axis=1)
        place = np.where(found[0] == cells, found[1], -1)
        on, off = np.flatnonzero(place >= 0), np.flatnonzero(place < 0)
        results = np.empty((len(request.names), len(place)))
        results[:, off], tally = evaluate(
            fitted, Query(query.coords[:, off], query.trend[off]), request
        )
        if self.observed == "leave-out":
            sites, site = fitted.kriging.sites, fitted.site_of_place[place[on]]
            own = Query(sites.coords[:, site], sites.trend[site], site)
            results[:, on], more = evaluate(fitted, own, request)
            return results, tally.plus(more)
        values, zeros = fitted.place_values[place[on]], np.zeros(len(on))
        extras = [zeros + (name == "supported") for name in request.extras]
        chances = [values > threshold for threshold in request.exceeds]
        results[:, on] = [values, values, zeros, values, *extras, *chances]
        return results, tally.plus(Tally(predicted=len(on)))


def _occupied(fitted: Fitted, grid: Grid, observed: str) -> Ints:
    """The cells with an observation on their centre, and last, one past the grid's end."""
    cells, places = np.array([grid.height * grid.width]), np.array([-1])
    if observed != "predict":
        data = fitted.observations
        position = np.array(grid.to_cells(data.x, data.y, data.crs)) - 0.5
        column, row = nearest = np.rint(np.where(np.isfinite(position), position, -1))
        on = (np.abs(position - nearest) <= _ON_CENTRE).all(axis=0)
        on &= (column >= 0) & (column < grid.width) & (row >= 0) & (row < grid.height)
        if observed == "leave-out":
            on &= fitted.is_site[fitted.place_of_row]
        cells = np.append((row[on] * grid.width + column[on]).astype(np.int64), cells)
        places = np.append(fitted.place_of_row[on], places)
    order = np.argsort(cells, kind="stable")
    return np.array([cells[order], places[order]])


def _like(like: Any, crs: Any, data: Observations, notes: list[str]) -> Grid:
    grid = read_grid(like)
    own = settle_crs(grid.crs, crs, "The raster given as like")
    if (own is None) != (data.crs is None):
        notes.append(
            "Only one of the observations and the raster given as like has a CRS. Both were "
            f"taken to be in {crs_name(own or data.crs)}."
        )
    return replace(grid, crs=own or data.crs)


def _choose_grid(
    data: Observations, mask: Mask | None, resolution: Any, bounds: Any, crs: CRS | None
) -> Grid:
    """What is not given comes from a raster of observations, else the mask, else the points."""
    template = data.grid
    extent = extent_of(*(template.outline() if template else (data.x, data.y)), data.crs, crs)
    # A mask that is far from the data is a mistake, which the caller reports.
    if template is None and mask is not None and _near(extent, _extent(mask, crs), crs, 1):
        extent = _extent(mask, crs)
        template = mask.raster.grid if isinstance(mask, RasterMask) else None
    if template is not None and same_crs(template.crs, crs) and resolution is None:
        if bounds is None:
            return replace(template, crs=crs)
        a, b, _, d, e, _ = template.transform[:6]
        resolution = np.hypot(a, d), np.hypot(b, e)
    elif template is not None and resolution is None:
        area = (extent[2] - extent[0]) * (extent[3] - extent[1])
        resolution = float(f"{np.sqrt(area / template.width / template.height):.2g}")
    return lay_grid(extent if bounds is None and template else bounds, extent, resolution, crs)


def _extent(mask: Mask, crs: CRS | None) -> Bounds:
    return extent_of(*mask.outline(), mask.crs, crs)


def _near(first: Bounds, second: Bounds, crs: CRS | None, margin: float) -> bool:
    """Whether the boxes meet, once the first has grown by `margin` times its size."""
    low, high = np.array([first[:2], second[:2]]), np.array([first[2:], second[2:]])
    apart = np.abs(np.diff(low + high, axis=0)[0] / 2)
    if period := turn(crs):
        apart[0] = min(apart[0] % period, -apart[0] % period)
    return bool(np.all(apart <= (high - low).sum(axis=0) / 2 + margin * (high - low)[0].max()))


def _spell(bounds: Bounds) -> str:
    return f"({', '.join(f'{side:.7g}' for side in bounds)})"
