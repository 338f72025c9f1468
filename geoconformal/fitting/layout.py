"""Where observations lie: their space, their sites, and the groups that share an error."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.feedback import notify
from geoconformal.common.text import counted
from geoconformal.errors import InputError, Option
from geoconformal.fitting.settings import Settings, is_adaptive
from geoconformal.geo.space import Space
from geoconformal.intervals.registry import name_of
from geoconformal.kriging.estimation import have_own_errors
from geoconformal.read.observations import Observations
from geoconformal.survey.density import Density, density_of
from geoconformal.survey.lines import (
    ON_SITE,
    cut_into_tracks,
    find_close_lines,
    find_lines,
    in_pieces,
    stand_for_map,
)
from geoconformal.survey.repeats import find_sites
from geoconformal.survey.series import arrange
from geoconformal.survey.sites import Groups, Sites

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
    density: Density | None = None


def locate(observations: Observations) -> SiteLayout:
    """Find the sites, and any lines or series."""
    where = observations.x, observations.y, observations.crs
    space = Space.around(*where)
    places, place = find_sites(space.coords(*where), observations.values)
    if not observations.axis_columns:
        sites = Sites.of_values(places, place, observations.values)
        density = density_of(places, sites.values, space.worldwide)
        found = _lines(observations, sites, place) if observations.groups is None else None
        if found and density and not stand_for_map(found, density.areas):
            found = None
        return SiteLayout(space, places, place, place, found, density)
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


def _lines(observations: Observations, sites: Sites, place: Ints) -> Groups | None:
    """The lines that the places show, unless the order of the rows shows other tracks."""
    places, count = sites.coords, len(sites)
    if observations.grid:
        return find_lines(sites)
    lines = find_lines(sites) or _if_they_differ(sites, find_close_lines(sites))
    if (track := cut_into_tracks(places.take(place, 1))) is None:
        return lines
    if lines is not None:
        # The rows of a table that was sorted by x run across the lines, and say nothing of them.
        run_along = np.mean(np.diff(lines.numbers[place]) == 0) > 0.5
        if not run_along or np.bincount(track).max() > len(track) / 3:
            return lines
    track = in_pieces(track)
    of_site = track[np.unique(place, return_index=True)[1]]
    # Tracks that the places do not show lie too close to tell which of them a target is on.
    reach = ON_SITE * float(np.ptp(places, axis=1).max()) / count
    if lines is None:
        return _if_they_differ(sites, Groups.of(of_site, reach))
    pairs = np.unique(track * count + lines.numbers[place], return_counts=True)[1]
    matched = np.sort(pairs)[::-1][: min(track.max(), lines.numbers.max()) + 1].sum()
    if matched > _FULLY * len(track):
        return lines
    return Groups.of(of_site, lines.reach if matched > _MOSTLY * len(track) else reach)


def _if_they_differ(sites: Sites, tracks: Groups | None) -> Groups | None:
    """The tracks, if each has an error of its own. Without that they may be the rows of a grid."""
    return tracks if tracks and have_own_errors(sites, tracks) else None


def _check_axes(observations: Observations, places: int) -> None:
    for column, values in zip(observations.axis_columns, observations.along, strict=True):
        if np.ptp(values) == 0:
            raise InputError(
                f"{column.name!r} is {column.format(values[0])} in every row, so nothing can be "
                f"learned of how values change along it. Omit {Option(column.axis)}."
            )
    if places < _FEWEST_PLACES:
        raise InputError(
            f"The observations lie at {counted(places, 'place')}, and at least {_FEWEST_PLACES} "
            "are needed to learn how values change over the map."
        )


_FEWEST_GROUPS = 3


def check_method_takes_groups(settings: Settings, observations: Observations) -> None:
    """Raise if groups were named for a method that cannot use them."""
    if observations.groups is not None and not is_adaptive(settings):
        raise InputError(
            f"{Option('method', name_of(settings.method))} cannot use {Option('groups')}, as it "
            f"takes every site's error to be its own. Use {Option('method', 'adaptive')}."
        )


def groups_to_use(
    settings: Settings, observations: Observations, layout: SiteLayout, named: Groups | None
) -> Groups | None:
    """The sites' groups: those that were named, or else any found that the method can use."""
    found, uses_groups = layout.found, is_adaptive(settings)
    if layout.space.axes and uses_groups:
        if named:  # A target at a series's place is of that series's group.
            return named._replace(reach=found.reach if found else 0.0)
        return found if found and found.numbers.max() + 1 >= _FEWEST_GROUPS else None
    if layout.space.axes or named:
        return None
    if uses_groups or found is None:
        return found
    notify(
        "lines-ignored",
        "The observations lie along lines. If each line has an error of its own, the intervals "
        f"between them are too narrow. Only {Option('method', 'adaptive')} allows for that.",
    )
    return None


def check_enough_groups(sites: Sites) -> None:
    """Raise unless any one group can be left out and predicted from several others."""
    if sites.groups and (count := int(sites.groups.numbers.max()) + 1) < _FEWEST_GROUPS:
        raise InputError(
            f"{Option('groups')} gives {counted(count, 'group')} of sites, and at least "
            f"{_FEWEST_GROUPS} are needed to tell how much groups differ. Name a finer grouping, "
            "or none."
        )


def check_groups_lie_apart(groups: Ints | None, place_of_row: Ints) -> None:
    """Raise if groups mostly share their places, so that none can be left out like a new one."""
    if groups is None:
        return
    sites, _ = np.unique(np.stack([place_of_row, groups]), axis=1)
    if (share := np.mean(np.bincount(sites) > 1)) > 0.5:
        raise InputError(
            f"{share:.0%} of the places have rows of several groups, so a group cannot be left "
            f"out. Omit {Option('groups')}: the intervals then allow for how the rows at a place "
            "differ."
        )


def groups_to_fold(
    observations: Observations, layout: SiteLayout, block_size: object
) -> Ints | None:
    """The group of each row, which a fold must keep whole. With blocks, found lines are ignored."""
    groups, found = observations.groups, layout.found
    if groups is None and found and layout.space.axes:
        groups = found.numbers[layout.site_of_row]
    if groups is not None and len(np.unique(groups)) <= _FEWEST_GROUPS:
        is_named = observations.groups is not None
        kind, fix = ("groups", "Name a finer grouping, or test") if is_named else ("series", "Test")
        raise InputError(
            f"Testing by whole {kind} needs {_FEWEST_GROUPS + 1} or more, so that {_FEWEST_GROUPS} "
            f"are left to fit on. {fix} on separate observations."
        )
    if groups is not None or block_size is not None or found is None:
        return groups
    # Without a line that holds most of the sites, too little would be left to fit on.
    is_even = np.bincount(found.numbers).max() <= len(found.numbers) / 2
    return found.numbers[layout.site_of_row] if is_even else None
