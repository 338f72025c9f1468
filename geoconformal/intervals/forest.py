"""A forest of extremely randomised trees beside the kriging, for what an additive trend misses.

The trees see the covariates and the kriged value, and no coordinates, which would draw straight
seams on a map. scikit-learn grows them. They are kept as plain arrays, so that a model file runs no
code and prediction needs no import.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.common.feedback import track
from geoconformal.common.threads import in_parallel
from geoconformal.compiled.jit import compiled
from geoconformal.survey.sampling import even_sample

_TREES, _LEAF_SIZE = 180, 3
# Sites are dealt into bags. A held-out case is predicted by the trees that have not seen its bag,
# and a target by as many, or the cases would be noisier than the targets that they calibrate.
_BAGS, _VOTING_TREES = 256, 70
_MOST_CASES_A_TREE, _MOST_CASES_FOR_SHARE = 3000, 10_000
# The forest's share of the prediction is expected to be this, give or take the second number.
_PRIOR_SHARE, _PRIOR_STD = 0.4, 0.25
_RUN = 128  # targets that go down a tree together
_BLUR = 2  # in standard errors of a mean; see `Forest.fit`

FEWEST_CASES = 15
KRIGED_INPUTS = 3
"""How many of the inputs, the last ones, come from the kriging and its trend."""


@dataclass(frozen=True, eq=False)
class Forest:
    """The nodes of all the trees, one tree after another. A leaf is its own child."""

    centres: Floats  # of the inputs, which the trees take in standard units
    scales: Floats
    has_seen: Bools  # a row for each tree, and a column for each bag
    bag_of_site: Ints
    roots: Ints
    inputs: NDArray[np.int32]  # the one that each node splits on
    thresholds: NDArray[np.float32]
    children: NDArray[np.int32]  # two for each node
    moments: NDArray[np.float32]  # each node's mean and variance of the standardised values
    share: float = 0.0  # how far a prediction moves towards the forest's
    usual_spread: float = 1.0

    def __post_init__(self) -> None:
        # Compiled code does not check its indexes, and these may come from a damaged file.
        nodes = np.arange(len(self.inputs))
        shapes = self.thresholds.shape, self.children.shape, self.moments.shape, self.has_seen.shape
        pairs = len(nodes), 2
        ranges = (self.roots, len(nodes)), (self.children, len(nodes)), (self.bag_of_site, _BAGS)
        if shapes != (nodes.shape, pairs, pairs, (len(self.roots), _BAGS)) or not (
            all(0 <= each.min() <= each.max() < end for each, end in ranges)
            and 0 <= self.inputs.min() <= self.inputs.max() < len(self.centres)
            and np.all(self.children >= nodes[:, None])
        ):
            raise ValueError("its arrays do not fit together")

    @classmethod
    def fit(
        cls, inputs: Floats, values: Floats, chosen: Ints, units: Ints, rng: np.random.Generator
    ) -> tuple[Forest, Floats]:
        """Grow trees on the `chosen` sites. Returns the forest, and each input's importance.

        `inputs` has a row for each covariate, and then `KRIGED_INPUTS` that were found without the
        site itself, of which the last is the prediction.
        `units` numbers every site's group, which is held out whole.
        """
        from sklearn.tree import ExtraTreeRegressor  # It takes a second to import.

        # A mean without site i is the overall mean less yᵢ/n, from which trees could read yᵢ.
        # Noise of about the size of a mean's own error hides that, and little else.
        errors, blurred = values - inputs[-1], inputs.copy()
        noise = rng.normal(size=(KRIGED_INPUTS, len(values)))
        blurred[-KRIGED_INPUTS:] += noise * _BLUR * errors.std() / np.sqrt(len(values))
        centres, scales = blurred.mean(axis=1), blurred.std(axis=1)
        scales[scales <= 1e-12 * np.abs(centres)] = np.inf
        table = ((blurred.T - centres) / scales).astype(np.float32)
        # Rounding makes the trees the same whatever the values' unit and origin.
        targets = np.round((values - centres[-1]) / scales[-1], 6)
        bag_of_site = rng.permutation(units.max() + 1)[units] % _BAGS
        turns = rng.permuted(np.tile(np.arange(_TREES), (_BAGS, 1)), axis=1)
        has_seen = turns.T >= _VOTING_TREES

        def grow(task: tuple[Bools, np.random.Generator]) -> Any:
            seen, own = task
            rows = np.flatnonzero(seen[bag_of_site[chosen]])
            # Among a few groups a tree may draw none. It then gets the first case.
            rows = own.permutation(rows)[:_MOST_CASES_A_TREE] if len(rows) else np.zeros(1, int)
            tree = ExtraTreeRegressor(min_samples_leaf=_LEAF_SIZE, random_state=own.integers(2**31))
            return tree.fit(table[rows], targets[rows], check_input=False).tree_

        tasks = zip(has_seen, rng.spawn(_TREES), strict=True)
        trees = list(track(in_parallel(grow, tasks), _TREES, "tree"))
        forest = cls(centres, scales, has_seen, bag_of_site, *_as_arrays(trees))
        some = even_sample(len(values), _MOST_CASES_FOR_SHARE)
        mean, spread = forest.at(inputs[:, some], chosen[some])
        shift, errors = mean - inputs[-1, some], errors[some]
        prior = errors.var() / _PRIOR_STD**2 + 1e-300
        share = np.clip((shift @ errors + prior * _PRIOR_SHARE) / (shift @ shift + prior), 0, 1)
        importance = np.mean([each.compute_feature_importances() for each in trees], axis=0)
        return replace(forest, share=float(share), usual_spread=float(spread.mean())), importance

    def at(self, inputs: Floats, sites: Ints | None = None) -> tuple[Floats, Floats]:
        """The forest's prediction, and the spread of the values in its leaves over the usual one.

        If the targets are `sites`, each gets only the trees that have not seen it.
        """
        table = ((inputs.T - self.centres) / self.scales).astype(np.float32, order="C")
        bags = np.empty(0, np.intp) if sites is None else self.bag_of_site[sites]
        sums, nodes = np.zeros((len(table), 3)), np.empty(_RUN, np.uint32)
        splits = self.inputs, self.thresholds, self.children.ravel()
        roots = self.roots[:_VOTING_TREES] if sites is None else self.roots
        _descend(roots, splits, self.moments, self.has_seen, table, bags, nodes, sums)
        count, total, squares = sums.T
        mean = total / count
        spread = np.sqrt(np.maximum(squares / count - mean**2, 1e-12))
        scale = self.scales[-1] if np.isfinite(self.scales[-1]) else 0
        return self.centres[-1] + scale * mean, spread / self.usual_spread


def _as_arrays(trees: list[Any]) -> tuple[Any, ...]:
    """scikit-learn's trees as the fields of `Forest` from `roots` to `moments`."""
    sizes = [tree.node_count for tree in trees]
    roots = np.cumsum(sizes) - sizes

    def joined(name: str) -> Any:
        return np.concatenate([getattr(tree, name).ravel() for tree in trees])

    children = np.column_stack([joined("children_left"), joined("children_right")])
    own, offsets = np.arange(len(children))[:, None], np.repeat(roots, sizes)[:, None]
    return (
        roots,
        np.maximum(joined("feature"), 0).astype(np.int32),
        joined("threshold").astype(np.float32),
        np.where(children < 0, own, children + offsets).astype(np.int32),
        np.column_stack([joined("value"), joined("impurity")]).astype(np.float32),
    )


@compiled
def _descend(
    roots: Ints,
    splits: tuple[Any, ...],
    moments: NDArray[np.float32],
    has_seen: Bools,
    table: NDArray[np.float32],
    bags: Ints,
    nodes: NDArray[np.uint32],
    sums: Floats,
) -> None:
    """For each target add up its trees, their means, and their mean squares.

    A run of targets steps down a tree together and without branches, so that their loads overlap.
    """
    inputs, thresholds, children = splits
    for tree in range(len(roots)):
        for first in range(0, len(table), _RUN):
            run, moved = table[first : first + _RUN], 1
            for t in range(len(run)):
                nodes[t] = roots[tree]
            while moved:
                moved = 0
                for t in range(len(run)):
                    node = nodes[t]
                    is_right = run[t, np.uint32(inputs[node])] > thresholds[node]
                    nodes[t] = children[np.uint32(2 * node + is_right)]
                    moved |= nodes[t] ^ node
            for t in range(len(run)):
                if not (len(bags) and has_seen[tree, bags[first + t]]):
                    mean = np.float64(moments[nodes[t], 0])
                    sums[first + t, 0] += 1
                    sums[first + t, 1] += mean
                    sums[first + t, 2] += mean * mean + moments[nodes[t], 1]
