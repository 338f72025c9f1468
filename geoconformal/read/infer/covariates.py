"""Inferring what each covariate is: a quantity, classes or a direction."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from rasterio.windows import Window

from geoconformal.common.arrays import Floats
from geoconformal.common.columns import as_list, matching
from geoconformal.common.feedback import note
from geoconformal.errors import InputError, Option
from geoconformal.geo.covariates import FLAT, Covariate, Polygons
from geoconformal.geo.raster import Raster
from geoconformal.read.codes import parse_codes, sure_codes, without_sure_codes
from geoconformal.read.dated import Cube
from geoconformal.read.formats.rasters import keeping_open
from geoconformal.read.headings import words_of
from geoconformal.read.infer.codes import are_class_codes, doubt_codes
from geoconformal.read.infer.values import class_names
from geoconformal.read.numbers import Entries, among_codes, numbers_among, without_codes
from geoconformal.read.schema import AxisColumn
from geoconformal.read.sources import OwnModel, covariate_values, read_source
from geoconformal.read.table import Points, ReadOptions

_MOST_CATEGORIES = 200
_NAMES_DIRECTION = re.compile(
    r"\b(aspect|asp|expo(sition)?|azimuth?|bearing|heading|orientation|\w*dir(ection)?|wd|\w*richtung)\b"
)
_SEAM_WINDOW = 512  # cells


@keeping_open()
def infer_covariates(
    points: Points,
    options: ReadOptions,
    value: Any,
    values: Floats,
    time: AxisColumn | None,
    along: Floats,
) -> tuple[Covariate, ...]:
    """The covariates that have a value in each row."""
    named = [] if options.categorical is None else as_list(options.categorical)
    for name in named:
        if not matching([value, *options.covariates], name):
            raise InputError(
                f"{Option('categorical')} names {name!r}, which is no covariate. Give it in "
                f"{Option('covariates')} too."
            )
    covariates = []
    for name, given in options.covariates.items():
        if isinstance(given, OwnModel):
            covariates.append(Covariate(name, source=given, is_around=True))
            continue
        source = None if given is None else read_source(name, given, options, time, points.crs)
        source, column = _at_rows(name, source, points, options, along)
        if source is None and column.name == value:
            raise InputError(f"{value!r} is the value, so it cannot be a covariate too.")
        if column.isna().all():
            raise InputError(
                f"The covariate {name!r} has no value at any observation. If it is a raster or "
                "polygons, check that it covers them, and its CRS."
            )
        is_classes = bool(matching(named, name)) or not _is_numeric(column)
        numbers = numbers_among(column)
        if not options.denies("nodata") and (codes := sure_codes(numbers)):
            column = without_codes(column, codes)
            numbers = np.where(np.isin(numbers, codes), np.nan, numbers)
        if name == options.around:
            covariates.append(Covariate(column.name, source=source, is_around=True))
            continue
        is_open = options.categorical is None and not matching(options.measured, name)
        if not is_classes and is_open and are_class_codes(points, numbers, values):
            is_classes = True
            note("classes", f"the numbers of {column.name!r} are codes of classes")
        if is_classes:
            covariates.append(Covariate(column.name, _categories(column), source))
            continue
        if not options.denies("nodata"):
            doubt_codes(column.name, numbers)
        covariates.append(Covariate(column.name, None, source, _circle(name, numbers, source)))
    return tuple(covariates)


def _at_rows(
    name: Any, source: Any, points: Points, options: ReadOptions, along: Floats
) -> tuple[Any, pd.Series]:
    """A source as the model keeps it, and its entry at each row."""
    nodata, where = parse_codes(options.nodata), (points.x, points.y, points.crs)
    if source is None:
        return None, without_codes(points.column(name), nodata)
    if isinstance(source, Polygons):
        codes = sure_codes(entries := numbers_among(pd.Series(source.entries)), None, nodata)
        if source.entries.dtype.kind == "f" and not options.denies("nodata"):
            source = replace(source, entries=np.where(np.isin(entries, codes), np.nan, entries))
        return source, source.sample(*where).reset_index(drop=True).rename(name)
    source = source.held() if isinstance(source, Cube) else source
    cells = covariate_values((Covariate(name, is_around=True),), [source], *where, along)[0]
    if isinstance(source, Raster) and not options.denies("nodata"):
        source = without_sure_codes(source, cells, nodata)
        cells[among_codes(cells, sure_codes(cells, None, nodata))] = np.nan
    return source, pd.Series(cells, name=name)


def _circle(name: Any, numbers: Floats, source: Any) -> float:
    """The size of a whole turn if the numbers are directions, and otherwise 0."""
    known = numbers[np.isfinite(numbers) & (numbers != FLAT)]
    is_named = _NAMES_DIRECTION.search(" ".join(words_of(str(name))))
    for unit, circle in ("radians", 2 * np.pi), ("degrees", 360.0):
        if not len(known) or (unit == "radians" and np.all(known % 1 == 0)):
            continue
        is_within = known.min() >= -circle / 1.99 and known.max() <= circle * 1.001
        spans_it = is_within and np.ptp(known) > 0.55 * circle
        if spans_it and (is_named or (isinstance(source, Raster) and _has_seam(source, circle))):
            note("directions", f"{name!r} is a direction, in {unit}")
            return circle
    return 0.0


def _has_seam(raster: Raster, circle: float) -> bool:
    """Whether adjacent cells differ by nearly a whole turn more often than by half of one."""
    height, width = (min(side, _SEAM_WINDOW) for side in (raster.grid.height, raster.grid.width))
    corner = (raster.grid.width - width) // 2, (raster.grid.height - height) // 2
    cells = raster.read(Window(*corner, width, height))
    turns = np.abs(np.append(np.diff(cells, axis=0), np.diff(cells, axis=1))) / circle
    whole, half = np.sum(np.abs(turns - 0.9) <= 0.1), np.sum(np.abs(turns - 0.5) <= 0.1)
    return bool(
        whole > max(2 * int(half), 10) and len(np.unique(np.rint(cells * 36 / circle))) > 24
    )


def _is_numeric(column: pd.Series) -> bool:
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
    return not ((whole and (few or padded)) or (few and numbers.duplicated().any()))


def _categories(column: pd.Series) -> tuple[str, ...]:
    categories = sorted(class_names(column))
    if len(categories) > min(_MOST_CATEGORIES, len(column) / 2):
        raise InputError(
            f"The covariate {column.name!r} has {len(categories):,} categories in {len(column):,} "
            "rows, too many to learn from. Merge them, make it numeric, or leave it out."
        )
    return tuple(categories)
