"""The cases of an approximate likelihood: sites, each with a few others to predict it from.

On the map alone these are Vecchia's. The sites are put in a random order and each is predicted from
its nearest earlier ones. Early sites lie far apart, so the cases span every distance from the
spacing to the whole extent. Only a few hundred are drawn for each halving of the sites.

With a time or a depth, the cases are hold-outs like the targets: new places, gaps and later dates.
"""

import itertools

import numpy as np

from geoconformal.common.arrays import Floats, Ints
from geoconformal.core import holdouts
from geoconformal.core.compiled.lanes import LANES
from geoconformal.core.covariance.matern import Covariance
from geoconformal.core.covariance.table import tabulate
from geoconformal.core.kriging import algebra
from geoconformal.core.neighbors.index import SiteIndex
from geoconformal.core.sites import Sites

_NEIGHBORS, _NEIGHBORS_WITH_AXES = 15, 19
FINEST_CASES, _CASES_PER_HALVING = 1024, 256
_THINNINGS = 4


class LikelihoodCases:
    """Sites with their earlier neighbours, laid out for `algebra.conditionals`."""

    def __init__(self, sites: Sites, rng: np.random.Generator, finest: int = FINEST_CASES) -> None:
        self.axes = sites.axes
        members = (
            _held_out_cases(sites, rng, finest)
            if self.axes
            else _draw_cases(sites.coords, rng, finest)
        )
        self.count, self.has_groups = len(members), sites.groups is not None
        members = np.resize(members, (-(-self.count // LANES), LANES, members.shape[1]))
        self.members = np.ascontiguousarray(members.transpose(0, 2, 1))
        later, earlier = np.tril_indices(members.shape[2], -1)
        points = sites.coords_and_group[:, self.members].transpose(1, 0, 2, 3)
        offsets = points[:, :, later] - points[:, :, earlier]
        self.offsets = np.ascontiguousarray(offsets).reshape(*points.shape[:2], -1)
        distances = np.linalg.norm(self.offsets[:, : len(sites.coords)], axis=1)
        self.span = float(distances.min()), float(distances.max())

    def errors(
        self, covariance: Covariance, group_variance: float, values: Floats
    ) -> tuple[Floats, Floats]:
        """Each case's error and its variance, for values laid out as `members`."""
        least_ratio = min(part.ratio for part in covariance.parts)
        span = self.span[0], self.span[1] / least_ratio
        if self.axes:  # Each term stretches them in its own way.
            ranges = [part.range for part in covariance.parts]
            span = min(ranges) / 2**24, max(ranges) * 2**5
        shared = group_variance if self.has_groups else None
        table = tabulate(covariance, span, 0 if self.axes else 2, shared, self.axes)
        errors, variances = np.empty((2, len(values), LANES))
        total = covariance.partial_sill * (1 + 1e-9) + covariance.nugget + group_variance
        algebra.conditionals(table, self.offsets, total, values, errors, variances)
        return errors.ravel()[: self.count], variances.ravel()[: self.count]


def _draw_cases(coords: Floats, rng: np.random.Generator, finest: int) -> Ints:
    """One row a case: its neighbours, then the site itself."""
    total = coords.shape[1]
    order = rng.permutation(total)
    count = min(_NEIGHBORS, total - 1)
    rank = np.empty_like(order)
    rank[order] = np.arange(total)
    cases, pool = [], np.arange(total)
    size, most = total, finest
    while size > min(count, total // 2):
        pool = pool[rank[pool] < max(size, count + 1)]
        chosen = np.sort(order[max(size // 2, size - most) : size])
        index = SiteIndex(coords.take(pool, axis=1))
        near = pool[index.nearest(coords[:, chosen], min(3 * count, len(pool)))[0][:, 1:]]
        earlier_first = np.argsort(rank[near] > rank[chosen, None], axis=1, kind="stable")
        cases.append(
            np.column_stack([np.take_along_axis(near, earlier_first[:, :count], 1), chosen])
        )
        size, most = size // 2, max(most // 2, _CASES_PER_HALVING)
    # One thinning of many sites leaves the long distances to chance, so take some more.
    for k in range(1, min(total // (2 * finest), _THINNINGS)):
        thinned = np.sort(order[k * FINEST_CASES :][:FINEST_CASES])
        cases.append(thinned[_draw_cases(coords[:, thinned], rng, FINEST_CASES)])
    return np.concatenate(cases)


def _held_out_cases(sites: Sites, rng: np.random.Generator, finest: int) -> Ints:
    """The same for sites with axes: about `finest` at new places, as many in gaps, fewer ahead."""
    used = holdouts.manageable(sites)
    sites = sites.take(used)
    ends = (holdouts.of_ends(sites, number, 6, rng) for number in range(len(sites.axes)))
    kinds = [
        (list(holdouts.of_places(sites, 8)), finest, np.inf),
        (list(holdouts.of_gaps(sites, rng)), finest, np.inf),
        (list(itertools.chain(*ends)), finest // 4, 3),
    ]
    count = min(_NEIGHBORS_WITH_AXES, *(int(each.keep.sum()) for each in kinds[0][0]))
    cases = []
    for layouts, most, lead in kinds:
        for keep, tested in (each for each in layouts if each.keep.sum() >= count):
            rest = sites.take(keep)
            tested = tested[rest.leads(sites.coords[:, tested]).max(axis=0) <= lead]
            chosen = np.sort(rng.permutation(tested)[: most // len(layouts)])
            for rows, members, _ in rest.index.search(sites.coords[:, chosen], count):
                cases.append(np.column_stack([np.flatnonzero(keep)[members], chosen[rows]]))
    return np.asarray(np.flatnonzero(used)[np.concatenate(cases)])
