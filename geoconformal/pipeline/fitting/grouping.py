"""The groups of a fit's sites: those that were named, or else the lines that the sites lie on."""

import re

import numpy as np

from geoconformal.common.arrays import Ints
from geoconformal.common.feedback import notify
from geoconformal.common.text import counted
from geoconformal.core.lines import FEWEST_SITES
from geoconformal.core.sites import Groups, Sites
from geoconformal.errors import InputError
from geoconformal.geo.observations import Observations
from geoconformal.methods.registry import name_of, resolve
from geoconformal.notices import Option
from geoconformal.pipeline.layout import SiteLayout
from geoconformal.pipeline.settings import Settings

_FEWEST_GROUPS = 3
_NAMES_TRACKS = re.compile(
    r"(?<![a-z])(track|line|pass|cruise|flight|transect|swath)(line|id|no)?(?![a-z])", re.IGNORECASE
)


def check_method_takes_groups(settings: Settings, observations: Observations) -> None:
    """Raise if groups were named for a method that cannot use them."""
    if observations.groups is not None and not resolve(settings.method)[1].uses_groups:
        raise InputError(
            Option("method", name_of(settings.method)),
            " cannot use ",
            Option("groups"),
            ", as it takes every site's error to be its own. Use ",
            Option("method", "adaptive"),
            ".",
        )


def groups_to_use(
    settings: Settings, observations: Observations, layout: SiteLayout, named: Groups | None
) -> Groups | None:
    """The sites' groups: those that were named, or else any found that the method can use."""
    found, uses_groups = layout.found, resolve(settings.method)[1].uses_groups
    if layout.space.axes and uses_groups:
        if named:  # A target at a series's place is of that series's group.
            return named._replace(reach=found.reach if found else 0.0)
        return found if found and found.numbers.max() + 1 >= _FEWEST_GROUPS else None
    if layout.space.axes or named:
        return None
    if uses_groups:
        _check_tracks_were_found(observations, found)
    if uses_groups or found is None:
        return found
    notify(
        "lines-ignored",
        "The observations lie along lines. If each line has an error of its own, the intervals "
        "between them are too narrow. Only ",
        Option("method", "adaptive"),
        " allows for that.",
    )
    return None


def _check_tracks_were_found(observations: Observations, lines: Groups | None) -> None:
    """Say if a column names tracks that the geometry does not show, or shows only in pieces."""
    found = int(lines.numbers.max()) + 1 if lines else np.inf
    for name, column in observations.table.items():
        if name == observations.name or not _NAMES_TRACKS.search(str(name)):
            continue
        count = column.astype(str).nunique()
        if _FEWEST_GROUPS <= count <= len(column) / FEWEST_SITES and found > 2 * count:
            notify(
                "tracks-not-found",
                f"{name!r} seems to name {count:,} tracks, which the places alone do not show. If "
                "each has an error of its own, the intervals are too narrow. Name them with ",
                Option("groups", name),
                ".",
                public=f"A column that was not used seems to name {count:,} tracks. If each "
                "has an error of its own, the intervals are too narrow.",
            )
            return


def check_enough_groups(sites: Sites) -> None:
    """Raise unless any one group can be left out and predicted from several others."""
    if sites.groups and (count := int(sites.groups.numbers.max()) + 1) < _FEWEST_GROUPS:
        raise InputError(
            Option("groups"),
            f" gives {counted(count, 'group')} of sites, and at least {_FEWEST_GROUPS} are "
            "needed to tell how much groups differ. Name a finer grouping, or none.",
        )


def check_groups_lie_apart(groups: Ints | None, place_of_row: Ints) -> None:
    """Raise if groups mostly share their places, so that none can be left out like a new one."""
    if groups is None:
        return
    sites, _ = np.unique(np.stack([place_of_row, groups]), axis=1)
    if (share := np.mean(np.bincount(sites) > 1)) > 0.5:
        raise InputError(
            f"{share:.0%} of the places have rows of several groups, "
            "so a group cannot be left out. Omit ",
            Option("groups"),
            ": the intervals then allow for how the rows at a place differ.",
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
