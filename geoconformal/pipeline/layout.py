"""Where observations lie: their space, their sites, and the lines or series that those form."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.text import counted
from geoconformal.core.lines import ON_SITE, find_lines
from geoconformal.core.repeats import find_sites
from geoconformal.core.series import arrange
from geoconformal.core.sites import Groups, Sites
from geoconformal.core.tracks import cut_into_tracks, in_pieces, tracks_differ
from geoconformal.errors import InputError
from geoconformal.geo.observations import Observations
from geoconformal.geo.space import Space
from geoconformal.notices import Option

_FEWEST_PLACES = 3
# The shares of the rows on which the two ways of finding tracks agree: mostly, and fully.
_MOSTLY, _FULLY = 0.9, 0.98


class SiteLayout(NamedTuple):
    """The sites of some observations. With axes, a site is a place at one date or depth."""

    space: Space
    site_coords: Floats
    site_of_row: Ints
    place_of_row: Ints
    found: Groups | None  # of the sites: their series, or on the map alone any unnamed lines


def locate(observations: Observations) -> SiteLayout:
    """Find the sites, and any lines or series."""
    where = observations.x, observations.y, observations.crs
    space = Space.around(*where)
    places, place = find_sites(space.coords(*where), observations.values)
    if not observations.axis_columns:
        found = _lines(observations, places, place) if observations.groups is None else None
        return SiteLayout(space, places, place, place, found)
    _check_axes(observations, places.shape[1])
    order = np.lexsort((*observations.along[::-1], place))
    is_new = np.append(True, np.diff([place[order], *observations.along[:, order]]).any(axis=0))
    site, first = np.empty_like(order), order[is_new]
    site[order] = np.cumsum(is_new) - 1
    coords, along = places[:, place[first]], observations.along[:, first]
    names = (column.axis for column in observations.axis_columns)
    axes, series = arrange(coords, place[first], dict(zip(names, along, strict=True)))
    space = replace(space, axes=axes)
    return SiteLayout(
        space, np.ascontiguousarray(space.with_axes(coords, along)), site, place, series
    )


def _lines(observations: Observations, places: Floats, place: Ints) -> Groups | None:
    """The lines that the places show, unless the order of the rows shows other tracks."""
    zeros = np.zeros(places.shape[1])
    lines = find_lines(Sites(places, zeros, np.bincount(place), zeros, zeros, 0))
    if observations.grid or (track := cut_into_tracks(rows := places.take(place, 1))) is None:
        return lines
    if lines is not None and np.bincount(track).max() > len(track) / 3:
        return lines
    track = in_pieces(track)
    if lines is None and not tracks_differ(rows, observations.values, track):
        return None
    # Tracks that the places do not show lie too close to tell which of them a target is on.
    reach = ON_SITE * float(np.ptp(places, axis=1).max()) / len(zeros)
    if lines is not None:
        pairs = np.unique(track * len(zeros) + lines.numbers[place], return_counts=True)[1]
        matched = np.sort(pairs)[::-1][: min(track.max(), lines.numbers.max()) + 1].sum()
        if matched > _FULLY * len(track):
            return lines
        reach = lines.reach if matched > _MOSTLY * len(track) else reach
    return Groups.of(track[np.unique(place, return_index=True)[1]], reach)


def _check_axes(observations: Observations, places: int) -> None:
    for column, values in zip(observations.axis_columns, observations.along, strict=True):
        if np.ptp(values) == 0:
            raise InputError(
                f"{column.name!r} is {column.format(values[0])} in every row, so nothing can be "
                "learned of how values change along it. Omit ",
                Option(column.axis),
                ".",
            )
    if places < _FEWEST_PLACES:
        raise InputError(
            f"The observations lie at {counted(places, 'place')}, and at least {_FEWEST_PLACES} "
            "are needed to learn how values change over the map."
        )
