"""An approximate Gaussian likelihood: its cases, and the search for its maximum.

On the map alone these are Vecchia's. The sites are put in a random order and each is predicted from
its nearest earlier ones. Early sites lie far apart, so the cases span every distance from the
spacing to the whole extent. Only a few hundred are drawn for each halving of the sites.

With a time or a depth, the cases are hold-outs like the targets: new places, gaps and later dates.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import optimize

from geoconformal.common.arrays import MAP_AXES, Floats, Ints
from geoconformal.common.feedback import check_cancelled
from geoconformal.common.threads import in_parallel
from geoconformal.compiled.lanes import LANES
from geoconformal.kriging import algebra
from geoconformal.kriging.covariance import Covariance, tabulate
from geoconformal.neighbors.index import SiteIndex
from geoconformal.survey import holdouts
from geoconformal.survey.sites import Sites

_NEIGHBORS, _NEIGHBORS_WITH_AXES = 15, 19
FINEST_CASES, _CASES_PER_HALVING = 1024, 256
_THINNINGS = 4
# Sites that stand for this many times less than is usual on the map are thinned as cases.
_CASE_MARGIN, _FEWEST_CASES = 4, 30


class LikelihoodCases:
    """Sites with their earlier neighbours, laid out for `algebra.conditionals`."""

    def __init__(self, sites: Sites, rng: np.random.Generator, finest: int = FINEST_CASES) -> None:
        self.axes = sites.axes
        members = (
            _held_out_cases(sites, rng, finest)
            if self.axes
            else _draw_cases(sites.coords, rng, finest)
        )
        if sites.areas is not None:  # Else a dense shore of zeros would rule out any nugget.
            chances = sites.areas[members[:, -1]] * sites.areas.mean() / np.mean(sites.areas**2)
            turns = rng.random(len(members)) / (_CASE_MARGIN * chances)
            members = members[turns <= max(1, np.sort(turns)[:_FEWEST_CASES][-1])]
        self.count, self.has_groups = len(members), sites.groups is not None
        members = np.resize(members, (-(-self.count // LANES), LANES, members.shape[1]))
        self.members = np.ascontiguousarray(members.transpose(0, 2, 1))
        points = sites.coords_and_group[:, self.members].transpose(1, 0, 2, 3)
        self.points = np.ascontiguousarray(points).reshape(*points.shape[:2], -1)
        self.span = (0.0, np.inf) if self.axes else _span(points[:, :MAP_AXES])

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
        total = (covariance.partial_sill + group_variance) * (1 + 1e-9) + covariance.nugget
        algebra.conditionals(table, self.points, total, values, errors, variances)
        return errors.ravel()[: self.count], variances.ravel()[: self.count]


def _span(points: Floats) -> tuple[float, float]:
    """The least and the greatest distance between two points of a case."""
    least, most = np.inf, 0.0
    for i in range(1, points.shape[2]):
        offsets = points[:, :, :i] - points[:, :, i, None]
        squared = np.einsum("gapl,gapl->gpl", offsets, offsets)
        least, most = min(least, squared.min()), max(most, squared.max())
    return float(least**0.5), float(most**0.5)


def _draw_cases(coords: Floats, rng: np.random.Generator, finest: int) -> Ints:
    """One row a case: its neighbours, then the site itself."""
    halvings = _halvings(np.arange(coords.shape[1]), rng, finest)
    return np.concatenate(list(in_parallel(lambda each: each.cases(coords), list(halvings))))


class _Halving(NamedTuple):
    """The sites that come early in a random order, of which some of the last are cases."""

    sites: Ints
    ranks: Ints  # of each in that order
    chosen: Ints  # as positions among them
    neighbors: int  # how many each case has

    def cases(self, coords: Floats) -> Ints:
        """The chosen sites with their nearest neighbours, the earlier ones first."""
        sites, ranks, chosen, count = self
        index = SiteIndex(coords.take(sites, axis=1))
        near = index.nearest(index.coords[:, chosen], min(3 * count, len(sites)))[0][:, 1:]
        earlier_first = np.argsort(ranks[near] > ranks[chosen, None], axis=1, kind="stable")
        return sites[
            np.column_stack([np.take_along_axis(near, earlier_first[:, :count], 1), chosen])
        ]


def _halvings(sites: Ints, rng: np.random.Generator, finest: int) -> Iterator[_Halving]:
    total, order = len(sites), rng.permutation(len(sites))
    count, size, most = min(_NEIGHBORS, total - 1), total, finest
    pool, ranks = sites, np.empty_like(order)
    ranks[order] = np.arange(total)
    while size > min(count, total // 2):
        is_early = ranks < max(size, count + 1)
        pool, ranks = pool[is_early], ranks[is_early]
        chosen = np.flatnonzero((ranks >= max(size // 2, size - most)) & (ranks < size))
        yield _Halving(pool, ranks, chosen, count)
        size, most = size // 2, max(most // 2, _CASES_PER_HALVING)
    # One thinning of many sites leaves the long distances to chance, so take some more.
    for k in range(1, min(total // (2 * finest), _THINNINGS)):
        thinned = sites[np.sort(order[k * FINEST_CASES :][:FINEST_CASES])]
        yield from _halvings(thinned, rng, FINEST_CASES)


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
            for rows, members, *_ in rest.index.search(sites.coords[:, chosen], count):
                cases.append(np.column_stack([np.flatnonzero(keep)[members], chosen[rows]]))
    return np.asarray(np.flatnonzero(used)[np.concatenate(cases)])


# Fisher scoring: Newton's method for a Gaussian likelihood, with its expected Hessian.
# Case i has the error eᵢ and the variance s vᵢ, where s = mean(e²/v) is the likeliest sill. With
# z = e/√(s v), and the derivatives E = ∂e/√(s v) and D = ∂ log v, the loss has the gradient
# E z + D (1 − z²)/2 and the Hessian E Eᵀ + D Dᵀ/2, with D centred. So the evaluations that give the
# gradient give the Hessian too, and a fit takes a few steps.

_DIFFERENCE, _LONGEST_STEP, _MOST_STEPS = 1e-4, 2.0, 20
# Added to the Hessian's diagonal, for the parameters that the cases say nothing about.
_RIDGE = 1e-3


class Outcome(NamedTuple):
    """How well some parameters predict the cases."""

    errors: Floats
    variances: Floats  # up to the sill
    prior: Floats  # how far from what is expected they lie, in standard deviations

    @property
    def squares(self) -> Floats:
        """Each squared error over its variance. Their mean is the likeliest sill."""
        return self.errors**2 / self.variances + 1e-30

    @property
    def loss(self) -> float:
        """The negative log posterior at the likeliest sill, less a constant."""
        sizes = np.log(self.variances).sum() + len(self.errors) * np.log(self.squares.mean())
        return float(sizes + self.prior @ self.prior) / 2


def minimize(
    evaluate: Callable[[Floats], Outcome], starts: Floats, low: Floats, high: Floats, enough: float
) -> tuple[Floats, Outcome]:
    """The parameters with the least loss within bounds, from the best row of `starts`.

    It stops once a step would gain less than `enough`.
    """
    starts = np.clip(starts, low, high)
    # The first runs alone, since it may prepare what the others share.
    tried = zip(starts, [evaluate(starts[0]), *in_parallel(evaluate, starts[1:])], strict=True)
    (point, outcome), radius = min(tried, key=lambda each: each[1].loss), _LONGEST_STEP
    moves = _DIFFERENCE * np.eye(len(point) + 1, len(point), -1)  # The first row is no move.
    moved = in_parallel(evaluate, point + moves[1:])
    for _ in range(_MOST_STEPS):
        check_cancelled()
        gradient, hessian = _derivatives(outcome, list(moved))
        if not np.isfinite(hessian).all():  # A covariance close by is singular.
            break
        root = np.linalg.cholesky(hessian)
        while True:
            bounds = np.maximum(low - point, -radius), np.minimum(high - point, radius)
            step = optimize.lsq_linear(root.T, -np.linalg.solve(root, gradient), bounds, "bvls").x
            if not (expected := -step @ (gradient + hessian @ step / 2)) > enough:
                return point, outcome
            trial = next(moved := in_parallel(evaluate, point + step + moves))
            gain, length = outcome.loss - trial.loss, np.abs(step).max()
            radius = min(2 * radius, _LONGEST_STEP) if gain > expected / 4 else length / 2
            if gain > 0:
                break
        point, outcome = point + step, trial
    return point, outcome


def _derivatives(outcome: Outcome, moved: list[Outcome]) -> tuple[Floats, Floats]:
    """The gradient and the Hessian, given the outcome of a small move in each parameter."""
    errors, variances, prior = (np.array(each) for each in zip(*moved, strict=True))
    scale = np.sqrt(outcome.squares.mean() * outcome.variances)
    of_errors = (errors - outcome.errors) / (scale * _DIFFERENCE)
    of_logs = np.log(variances / outcome.variances) / _DIFFERENCE
    of_logs -= of_logs.mean(axis=1, keepdims=True)
    of_prior, scores = (prior - outcome.prior) / _DIFFERENCE, outcome.errors / scale
    gradient = of_errors @ scores - of_logs @ scores**2 / 2 + of_prior @ outcome.prior
    hessian = of_errors @ of_errors.T + of_logs @ of_logs.T / 2 + of_prior @ of_prior.T
    return gradient, hessian + np.diag(_RIDGE + 1e-10 * hessian.diagonal())
