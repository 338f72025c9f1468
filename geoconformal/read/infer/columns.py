"""Inferring what the columns beside the value mean: time, z, codes, tracks and dips."""

import re
from typing import Any

import numpy as np
import pandas as pd
import scipy

from geoconformal.common.arrays import Floats
from geoconformal.common.columns import as_list, few_entries, matching
from geoconformal.common.feedback import doubt, note
from geoconformal.common.text import counted, folded
from geoconformal.errors import InputError, Option
from geoconformal.geo.covariates import Covariate
from geoconformal.geo.space import Space
from geoconformal.kriging.estimation import have_own_errors
from geoconformal.read.axes import dates_of, names_of_parts, part_of_date
from geoconformal.read.codes import in_words, parse_codes, sure_codes
from geoconformal.read.dates import Dates, holds_numbers, numbers_as_dates
from geoconformal.read.headings import words_of
from geoconformal.read.infer.codes import doubt_codes
from geoconformal.read.numbers import numbers_among, to_numbers
from geoconformal.read.schema import AxisColumn, Codes
from geoconformal.read.table import Origin, Points, ReadOptions
from geoconformal.read.where import EVERY_ENTRY
from geoconformal.survey.lines import FEWEST_SITES, find_lines
from geoconformal.survey.repeats import find_sites
from geoconformal.survey.sites import Groups, Sites

_NAMES_DATES = re.compile(r"dat[eu]|fecha|data\b|time|sampled", re.IGNORECASE)
_FEWEST_TRACKS = 5
_NAMES_TRACKS = re.compile(
    r"\b(track|line|pass|cruise|flight|transect|swath|profile?|linie|ligne|spur)(line|id|no)?\b"
)
_NAMES_DIP = re.compile(
    r"((hole|drill|bh|dh|collar|survey) )?"
    r"(dip|incl\w*|plunge|\w*neigung|einfall\w*|pendage|buzamiento|manteo)( deg\w*| angle)?"
)


def infer_axis(axis: str, given: Any, points: Points, options: ReadOptions) -> AxisColumn:
    """The axis that the argument `time` or `z` names: one column, or several."""
    names = names_of_parts(given, points.names) or as_list(given)
    parts = [points.column(name) for name in names]
    found = AxisColumn(axis, parts[0].name)
    if axis == "time" and (len(parts) > 1 or _holds_dates(parts[0], points.origin)):
        dates = dates_of(parts, points.origin, None)
        offset = _usual_offset(parts[0], dates, points.origin)
        found = AxisColumn(axis, parts[0].name, True, dates.day_first, offset)
        if dates.short_years:
            _doubt_century(found, dates.days)
    if len(parts) == 1:
        if axis == "time" and not found.is_dates:
            _doubt_part_of_date(parts[0], points, options)
        return found
    name = "depth" if axis == "z" else "time" if np.any(dates.days % 1 > 0) else "date"
    names = [each.name for each in parts]
    # The name must not be that of another column, which targets may have too.
    if matching([each for each in points.names if axis == "z" or each not in names], name):
        name = "+".join(map(str, names))
    return found._replace(name=name, parts=tuple(names))


def _holds_dates(column: pd.Series, origin: Origin) -> bool:
    """Whether a time is dates, as against plain numbers such as seconds or years."""
    if not holds_numbers(column):
        return True
    if column.dtype.kind == "m" or " since " in origin.units.get(column.name, ""):
        return False
    numbers = to_numbers(column, origin)
    known, is_named = numbers[np.isfinite(numbers)], _NAMES_DATES.search(str(column.name))
    # Seconds or day numbers could lie in Excel's range too, so the name must agree.
    if (found := numbers_as_dates(numbers)) and (is_named or known.min() > 1e5):
        note("dates", f"the numbers in {column.name!r} are {found[1]}")
        return True
    if len(known) and known.min() > 9999 and known.max() < 1e8 and not np.any(known % 1):
        ends_in_year = np.all(np.abs(known % 10_000 - 2000) < 100)
        if ends_in_year or re.search("dat[eu]", folded(column.name)):
            doubt(
                f"{column.name!r} holds numbers such as {known[0]:.0f}, which may be dates in an "
                "unknown order. Write them as 2005-04-13, or to use them as numbers, subtract the "
                "least."
            )
    return False


def _doubt_part_of_date(column: pd.Series, points: Points, options: ReadOptions) -> None:
    """Refuse a time of months, days or hours, if a larger part of the date varies too."""
    ranks = {name: rank for name in points.names if (rank := part_of_date(name)) >= 0}
    larger = sorted(
        (e for e in ranks if ranks[e] < ranks.get(column.name, 0)), key=ranks.__getitem__
    )
    varying = [
        e for e in larger if not (few_entries(points.frame[e], 1) or matching(options.columns, e))
    ]
    # A count of days that runs on from month to month is a time of its own.
    if varying and np.nanmax(numbers_among(column), initial=0) <= 31:
        parts = [*larger, column.name]
        doubt(
            f"{column.name!r} alone was given as the time, though {varying[-1]!r} varies too. For "
            "whole dates, give "
            f"{Option('time', ','.join(map(str, parts)), python=f'time={parts}')}, and to pool "
            f"them, {Option('where', dict.fromkeys(varying, EVERY_ENTRY))}."
        )


def _usual_offset(column: pd.Series, dates: Dates, origin: Origin) -> float | None:
    """The offset from UTC by whose clock the dates are held, if they have any."""
    if not (zoned := np.isfinite(dates.offsets)).any():
        return None
    if len(bare := np.flatnonzero(~zoned & np.isfinite(dates.days))):
        raise InputError(
            f"{origin.entry(column, bare[0])}, without a time zone, but other rows have one. Give "
            "a zone in every row or in none."
        )
    return float(np.quantile(dates.offsets[zoned], 0.5, method="lower"))


def _doubt_century(axis: AxisColumn, days: Floats) -> None:
    """Refuse years of two digits if they are split between two centuries, far apart."""
    days = np.unique(days[np.isfinite(days)])
    span = f"from {axis.format(days[0])} to {axis.format(days[-1])}"
    if np.diff(days).max(initial=0) > 36_525 - np.ptp(days):
        doubt(f"With two digits for the year, {axis.name!r} would run {span}. Write all four.")
    note("dates", f"the years of {axis.name!r} have two digits, and were taken to run {span}")


def infer_codes(
    points: Points, options: ReadOptions, covariates: tuple[Covariate, ...], axes: list[AxisColumn]
) -> tuple[tuple[Any, Codes], ...]:
    """The codes for nodata in each column of a covariate, and along each axis of numbers."""
    found = {each.name: parse_codes(options.nodata) for each in covariates if each.source is None}
    if options.denies("nodata"):
        return ()
    columns = {name: numbers_among(points.column(name)) for name in found}
    for axis in (each for each in axes if not each.is_dates):
        parts = [numbers_among(points.column(name)) for name in axis.parts or [axis.name]]
        columns[axis.name] = numbers = np.hstack(parts)
        # A time or a depth of 0 is real, even if a value of 0 means missing.
        found[axis.name] = sure_codes(numbers, None, parse_codes(options.nodata))
        doubt_codes(axis.name, numbers[~np.isin(numbers, found[axis.name])])
    for name, numbers in columns.items():
        if sure := sure_codes(numbers):
            note("codes", f"{in_words(sure)} means missing in {name!r}")
            found[name] = tuple(dict.fromkeys([*found[name], *sure]))
    return tuple((name, codes) for name, codes in found.items() if codes)


def infer_groups(points: Points, options: ReadOptions, values: Floats, spare: list[Any]) -> Any:
    """The column of groups: the one that was named, or else one that names survey tracks."""
    if options.groups is not None:
        return None if options.denies("groups") else points.column(options.groups).name
    for name in spare if options.finds_groups and not options.axes else ():
        column = points.column(name)
        # One empty cell, even in a row that was left out, makes whole numbers floats.
        are_labels = column.dtype.kind != "f" or not (column % 1).any()
        is_few = are_labels and few_entries(column, min(len(points) // FEWEST_SITES, 400))
        if is_few and _names_tracks(points, column, values):
            note("tracks", f"{name!r} names them, and each may have an error of its own")
            return name
    return None


def _names_tracks(points: Points, column: pd.Series, values: Floats) -> bool:
    """Whether each entry's rows lie along a curve, which the places alone do not show."""
    track = pd.factorize(column, sort=True)[0]
    if track.max(initial=0) < _FEWEST_TRACKS - 1 or track.min() < 0:
        return False
    coords = Space.around(points.x, points.y, points.crs).coords(points.x, points.y, points.crs)
    spreads = []
    for rows in np.split(np.argsort(track, kind="stable"), np.cumsum(np.bincount(track))[:-1]):
        if len(own := np.unique(coords.T[rows[:200]], axis=0)) >= FEWEST_SITES:
            # Four times the neighbours lie four times as far on a curve, and twice in an area.
            near, far = np.median(scipy.spatial.KDTree(own).query(own, [3, 9])[0], axis=0)
            spreads.append(far / near)
    if 2 * len(spreads) <= track.max() or np.median(spreads) < 2.9:
        return False
    if np.sum(is_known := np.isfinite(values)) < _FEWEST_TRACKS * FEWEST_SITES:
        return False
    places, site = find_sites(coords[:, is_known], values[is_known])
    sites = Sites.of_values(places, site, values[is_known])
    tracks = Groups.of(track[is_known][np.unique(site, return_index=True)[1]])
    lines = find_lines(sites)
    if lines and 0.5 < (lines.numbers.max() + 1) / (track.max() + 1) < 2:
        return False
    # The rows of a grid lie along lines too, so the heading or the values must agree.
    is_named = _NAMES_TRACKS.search(" ".join(words_of(str(column.name))))
    return bool(is_named) or have_own_errors(sites, tracks)


def doubt_slanting_holes(points: Points, spare: list[Any]) -> None:
    """Refuse holes that a column says slant, though each one's samples share one x and y."""
    found = {name: numbers_among(points.column(name)) for name in spare}
    found = {name: numbers for name, numbers in found.items() if np.isfinite(numbers).any()}
    columns = list(found.values())
    for k, (name, angles) in enumerate(found.items()):
        given = angles[np.isfinite(angles)]
        # In any language, a dip is negative and stands beside an azimuth.
        beside = [each for each in columns[max(k - 1, 0) : k + 2] if each is not angles]
        has_azimuth = any(not np.any((e < 0) | (e > 360)) and np.any(e > 90) for e in beside)
        is_dip = has_azimuth and given.max() <= -30 and np.all(given % 1 == 0)
        is_named = _NAMES_DIP.fullmatch(" ".join(words_of(str(name))))
        # Vertical is ±90 as a dip, and 0 as an inclination.
        slanting = (np.abs(angles) > 5) & (np.abs(angles) < 85)
        holes = len(np.unique(points.x[slanting] + 1j * points.y[slanting]))
        if (is_dip or is_named) and np.abs(given).max() <= 90 and 0 < holes <= slanting.sum() / 1.5:
            doubt(
                f"By {name!r}, {counted(holes, 'hole')} slant, but their samples would be placed "
                "straight under the collars. Desurvey them, so that each sample has its own x, y "
                "and height. If that is no hole's dip, say so with "
                f"{Option('where', {name: EVERY_ENTRY})}."
            )
            return
