"""Reading covariates from columns or rasters, for observations and for targets."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Floats
from geoconformal.common.feedback import notify
from geoconformal.common.text import short
from geoconformal.core.sampling import even_sample
from geoconformal.errors import InputError, MissingFileError
from geoconformal.geo.covariates import Coordinate, Covariate, CovariateSource, category_label
from geoconformal.geo.observations import BELOW, Observations
from geoconformal.geo.raster import Raster
from geoconformal.io.read.grids import read_raster
from geoconformal.io.read.options import ReadOptions, as_list
from geoconformal.io.read.points import Points
from geoconformal.io.read.raster.datasets import open_raster
from geoconformal.io.read.raster.on_disk import BandFile
from geoconformal.io.read.table.numbers import Entries, to_numbers
from geoconformal.io.read.table.selection import matching
from geoconformal.io.read.values.cells import read_cells
from geoconformal.io.read.values.choice import as_column
from geoconformal.io.read.values.codes import NODATA_REMEDY, Codes, parse_codes, without_codes
from geoconformal.notices import Option

_MOST_CATEGORIES = 200
# A file that moves a covariate by this many standard deviations no longer holds the same thing.
_MOST_CHANGE = 0.1


def read_covariates(
    given: Mapping[Any, Any], points: Points, value: Any, options: ReadOptions
) -> tuple[tuple[Covariate, ...], Floats]:
    """The covariates that `fit` was given, and their values at the points, a row for each."""
    classes, codes = _categorical(options, list(given), value), parse_codes(options.nodata)
    covariates, rows = [], []
    for name, source in given.items():
        is_classes = bool(matching(classes, name))
        if source is not None and not is_column(source):
            raster = read_raster(source).in_crs(points.crs, repr(name))
            covariate = Covariate(name, raster=raster)
            if is_classes:
                cells = raster.sample(points.x, points.y, points.crs, smooth=False)
                covariate = Covariate(name, _categories(pd.Series(cells, name=name)), raster)
            values = covariate.sample(raster, points.x, points.y, points.crs)
        elif source is None and str(name).lower().endswith((".tif", ".tiff")):
            raise InputError(
                "A raster needs a name: ", Option("covariates", {"name": str(name)}), "."
            )
        else:
            column = points.column(name) if source is None else as_column(source, name, points)
            if column.name == value:
                raise InputError(f"{value!r} is the value, so it cannot be a covariate too.")
            column = without_codes(column, codes)
            is_classes = is_classes or not _is_numeric(column, points)
            covariate = Covariate(column.name, _categories(column) if is_classes else None)
            values = _values(covariate, column, points, ())
        if np.isnan(values).all():
            raise InputError(
                f"The covariate {name!r} has no value at any observation. If it is a raster, "
                "check that it covers them, and its CRS."
            )
        covariates.append(covariate)
        rows.append(values)
    return tuple(covariates), np.reshape(rows, (len(rows), len(points.x)))


def find_sources(known: Observations, given: Any, points: Points | None) -> list[CovariateSource]:
    """Each covariate's source at prediction: `given`, a column, its raster, or a coordinate."""
    given, covariates, crs = given or {}, known.covariates, known.crs
    names, codes = [covariate.name for covariate in covariates], known.reading.nodata
    if not isinstance(given, Mapping):
        raise InputError(
            "At prediction, covariates maps names to rasters. The targets' columns are found by "
            "their names, so leave it out for those."
        )
    names += [each.name for each in known.others]
    if any(not matching(names, name) for name in given):
        raise InputError(
            f"The model's covariates are {names}, but {list(given)} was given. Covariates are "
            "chosen when the model is fitted."
        )
    sources: list[CovariateSource] = []
    for covariate, values in zip(covariates, known.covariate_values, strict=True):
        name = covariate.name
        if known.axis_behind(covariate) is not None:
            sources.append(np.full(1, np.nan))  # Each target's own time or z takes its place.
        elif keys := matching(given, name):
            if points is not None and is_column(given[keys[0]]):
                sources.append(
                    _values(covariate, as_column(given[keys[0]], name, points), points, codes)
                )
            else:
                sources.append(raster := read_raster(given[keys[0]]).in_crs(crs, repr(name)))
                _check_agreement(covariate, raster, values, known)
        elif points is not None and matching(points.attributes, name):
            sources.append(_values(covariate, points.column(name), points, codes))
        elif covariate.raster is not None:
            sources.append(_as_fitted(covariate, covariate.raster, values, known))
        elif (
            axis := Coordinate.behind(values, known.x, known.y, crs)
        ) and not covariate.categories:
            sources.append(axis)
        else:
            column = "" if points is None else f", or give the targets a column {name!r}"
            raise InputError(
                f"The model needs the covariate {name!r} at the targets. Supply a raster with ",
                Option("covariates", {name: f"{name}.tif"}),
                f"{column}. Or fit with ",
                Option("covariates", {name: "points.csv"}),
                ", to krige it from points that have it. They may be the data's own file.",
            )
    return sources


def measured_others(known: Observations, given: Any, points: Points) -> Floats:
    """A row for each covariate that has points of its own: the targets' values of it, or NaN."""
    rows = np.full((len(known.others), len(points.x)), np.nan)
    for row, other in zip(rows, known.others, strict=True):
        if keys := matching(given or {}, other.name):
            if not is_column(given[keys[0]]):
                raise InputError(
                    f"The model keeps the points of {other.name!r}, and needs no source for it. "
                    "Leave it out, or give the targets a column of that name."
                )
            column = as_column(given[keys[0]], other.name, points)
        elif matching(points.attributes, other.name):
            column = points.column(other.name)
        else:
            continue
        cells = read_cells(without_codes(column, known.reading.nodata), points.origin)
        row[:] = cells.values / (1 + (cells.marks == BELOW))
    return rows


def _categorical(options: ReadOptions, covariates: list[Any], value: Any) -> list[Any]:
    """The names that `categorical` gives, which must be those of covariates or the value."""
    names = [] if options.categorical is None else as_list(options.categorical)
    for name in names:
        if not matching([value, *covariates], name):
            raise InputError(
                Option("categorical"),
                f" names {name!r}, which is no covariate. Give it in ",
                Option("covariates"),
                " too.",
            )
    return names


def _values(covariate: Covariate, column: pd.Series, points: Points, codes: Codes) -> Floats:
    column = without_codes(column, codes)
    if covariate.categories is not None:
        return covariate.encode(column)
    origin = replace(points.origin, remedy=points.origin.remedy + NODATA_REMEDY)
    return covariate.encode(to_numbers(column, origin))


def _check_agreement(
    covariate: Covariate, raster: Raster, values: Floats, known: Observations
) -> None:
    """Warn if a raster for prediction does not have the fitted values at the observations."""
    sample = even_sample(len(known), 500)
    found = covariate.sample(raster, known.x[sample], known.y[sample], known.crs)
    fitted, found = values[sample][np.isfinite(found)], found[np.isfinite(found)]
    if covariate.categories is not None or len(found) < 5 or not fitted.std() * found.std():
        return
    spread, error = min(fitted.std(), found.std()), np.sqrt(np.mean((fitted - found) ** 2))
    factor, is_parallel = fitted.std() / found.std(), np.corrcoef(fitted, found)[0, 1] > 0.95
    if is_parallel and not 2 / 3 < factor < 3 / 2 and error > spread / 2:
        ratio = fitted @ found / (found @ found)
        factor = ratio if abs(ratio / factor - 1) < 0.2 else factor
        how = f"by a factor of {max(factor, 1 / factor):.3g}, as if their units differed"
    # Another raster may be a scenario, and with dates, the covariate may change with them.
    elif covariate.raster or known.axis_columns or error < (0.5 if is_parallel else 1.5) * spread:
        return
    else:
        how = f"by about {short(error)}"
    notify(
        "covariate-disagrees",
        f"At the observations, the raster for {covariate.name!r} disagrees with the values that "
        f"were fitted, {how}: its mean there is {short(found.mean())}, and theirs "
        f"{short(fitted.mean())}. Convert one of them, or fit on the raster with ",
        Option("covariates", {covariate.name: f"{covariate.name}.tif"}),
        ".",
    )


def is_column(source: object) -> bool:
    """Whether a covariate's source is an array with an entry for each point."""
    return isinstance(source, list | pd.Series | pd.Categorical) or (
        isinstance(source, np.ndarray) and source.ndim == 1
    )


def _as_fitted(covariate: Covariate, raster: Raster, values: Floats, known: Observations) -> Raster:
    """The raster that `fit` was given. One that stayed in its file may have changed since."""
    if not isinstance(file := raster.cells, BandFile):
        return raster
    name = covariate.name
    fix = Option("covariates", {name: file.path})
    if not Path(file.path).exists():
        raise MissingFileError(
            f"The covariate {name!r} stays in its file, and there is no file {file.path} now. "
            "Give its new place with ",
            Option("covariates", {name: Path(file.path).name}),
            ".",
        )
    if file.is_unchanged():
        return raster
    with open_raster(file.path, file.options) as dataset:
        now = read_raster(dataset, ReadOptions(file.band, role="raster"))
    now = replace(now, grid=replace(now.grid, crs=now.grid.crs or raster.grid.crs))
    sample = even_sample(len(known), 200)
    found = covariate.sample(now, known.x[sample], known.y[sample], known.crs)
    if not np.sqrt(np.mean((found - values[sample]) ** 2)) <= _MOST_CHANGE * values.std():
        raise InputError(
            f"{file.path} has changed since the model was fitted: it no longer has the values of "
            f"the covariate {name!r} at the observations. Fit again, or if that is meant, give ",
            fix,
            ".",
        )
    if (now.grid.transform, now.grid.width) != (raster.grid.transform, raster.grid.width):
        notify(
            "covariate-regridded",
            f"{file.path} has another grid than when the model was fitted. It has nearly the same "
            "values at the observations, so it was used as it is now.",
            public=f"The raster of {name!r} has another grid than when the model was fitted.",
        )
    return now


def _is_numeric(column: pd.Series, points: Points) -> bool:
    """Whether a column holds quantities. Text that looks like numbers may be codes of classes."""
    if column.dtype == "category" or column.dtype.kind in "biuf":
        return bool(column.dtype != "category")
    entries = Entries(column)
    if not entries.mostly_numbers:
        return False
    distinct = pd.Series(entries.text.unique())
    if distinct.empty or np.isfinite(entries.values).any():
        return True
    numbers = pd.to_numeric(distinct, errors="coerce").dropna()
    whole, few = distinct.str.fullmatch(r"[0-9]+").all(), len(distinct) <= min(20, len(column) / 5)
    padded = distinct.str.match("0[0-9]").any() and len(distinct) <= len(column) / 2
    # As numbers, the codes 1.1 and 1.10 would be one.
    if (whole and (few or padded)) or (few and numbers.duplicated().any()):
        return False
    if points.origin.lines is None:  # In a text file, all is text.
        notify(
            "text-as-numbers",
            f"The covariate {column.name!r} is text, and was read as numbers. If they are codes of "
            "classes, give ",
            Option("categorical", [column.name]),
            ".",
        )
    return True


def _categories(column: pd.Series) -> tuple[str, ...]:
    categories = sorted({category_label(entry) for entry in column.dropna().unique()} - {""})
    if len(categories) > min(_MOST_CATEGORIES, len(column) / 2):
        raise InputError(
            f"The covariate {column.name!r} has {len(categories):,} categories in {len(column):,} "
            "rows, too many to learn from. Merge them, make it numeric, or leave it out."
        )
    return tuple(categories)
