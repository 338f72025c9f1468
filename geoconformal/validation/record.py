"""The record of a validation: what was tested, how that scores, and the verdict in words."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import spatial, special

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.common.colours import OUTSIDE
from geoconformal.common.text import counted, short
from geoconformal.errors import Notice
from geoconformal.geo.space import Space
from geoconformal.intervals.distribution import interval_scores, misses
from geoconformal.predict.request import Limit
from geoconformal.read.observations import Observations
from geoconformal.survey.density import density_of
from geoconformal.survey.repeats import find_sites
from geoconformal.survey.sampling import effective_weights, even_sample, resampled
from geoconformal.survey.sites import Sites

ACCURACY = "rmse", "mae", "bias", "r2", "ccc"
_NEAR = 8
_MOST_SPANS = 12
_MOST_MISSES = 20_000


@dataclass(frozen=True, eq=False)
class ValidationRecord:
    """Held-out observations and their intervals. Every array has an entry for each observation."""

    observations: Observations
    space: Space
    coords: Floats
    results: dict[str, Floats]  # the usual ones, the extras, and the value's plausibility
    level: float
    scheme: str  # how the observations were held out, in words that follow "tested by"
    floor: float | None = None  # a limit with a mass; the results have the chance of passing it
    notices: tuple[Notice, ...] = ()
    is_of_survey: bool = False  # whether these are the model's own observations, and no hold-out
    folds: Any = None  # the label of the fold that each was in, unless they are a hold-out

    @cached_property
    def weights(self) -> Floats:
        """What each observation counts for. In an uneven survey, that is its share of the map."""
        values = self.observations.values
        if self.is_of_survey and not self.space.axes:
            places, site = find_sites(self.coords, values)
            sites = Sites.of_values(places, site, values)
            if density := density_of(places, sites.values, self.space.worldwide):
                return effective_weights((density.areas / sites.counts)[site])
        return np.ones(len(values))

    @property
    def is_weighted(self) -> bool:
        """Whether the observations count by area."""
        return bool(np.ptp(self.weights) > 0)

    def mean(self, values: Any) -> float:
        """The mean of something that each observation has, as they count."""
        return float(np.average(values, weights=self.weights))

    @cached_property
    def missed_by(self) -> Floats:
        """How far each value lies outside its interval: positive above, negative below, else 0."""
        data = self.observations
        if data.classes:
            return (self.results["plausibility"] <= 1 - self.level + 1e-12).astype(float)
        return misses(self.results["lower"], self.results["upper"], data.values, data.sides)

    @cached_property
    def covered(self) -> Bools:
        """Whether each interval holds its value."""
        return np.asarray(self.missed_by == 0)

    @cached_property
    def sides(self) -> np.ndarray:
        """Where each value fell: "below", "above", or "" if it was covered."""
        if self.observations.classes:
            return np.where(self.covered, "", OUTSIDE)
        return np.select([self.missed_by < 0, self.missed_by > 0], ["below", "above"], "")

    @cached_property
    def interval_scores(self) -> Floats:
        """The score of each interval. A set of classes has none."""
        if self.observations.classes:
            return np.full(len(self.covered), np.nan)
        return interval_scores(self.results["width"], self.missed_by, self.level)

    @cached_property
    def scores(self) -> dict[str, float]:
        """The overall scores, by their public names."""
        return {
            "coverage": self.mean(self.covered),
            "below": self.mean(self.missed_by < 0),
            "above": self.mean(self.sides == "above"),
            "mean_width": self.mean(self.results["width"]),
            "interval_score": self.mean(self.interval_scores),
        }

    @cached_property
    def errors(self) -> dict[str, float]:
        """The prediction's accuracy at the measured values, which count alike. None for classes."""
        data = self.observations
        if data.classes:
            return {}
        if not (is_measured := data.sides == 0).any():
            return dict.fromkeys(ACCURACY, np.nan)
        predicted, measured = self.results["prediction"][is_measured], data.values[is_measured]
        errors = predicted - measured
        squared, bias = np.mean(errors**2), errors.mean()
        r2 = 1 - squared / (measured.var() or np.nan)
        # Lin's (1989) concordance correlation.
        ccc = 1 - squared / (predicted.var() + measured.var() + bias**2 or np.nan)
        figures = np.sqrt(squared), np.abs(errors).mean(), bias, r2, ccc
        return dict(zip(ACCURACY, map(float, figures), strict=True))

    @cached_property
    def by_distance(self) -> pd.DataFrame:
        """The scores in each quartile of the distance to the nearest observation."""
        distance = self.results["distance"]
        edges = np.unique(np.quantile(distance, [0.25, 0.5, 0.75], method="lower"))
        quarters = np.searchsorted(edges * (1 + 1e-6), distance)
        return self._scores_by(quarters, distance, "nearest", "farthest")

    @property
    def accuracy(self) -> float | None:
        """If the values are classes, the share for which the likeliest was the true one."""
        data = self.observations
        return float(np.mean(self.results["prediction"] == data.values)) if data.classes else None

    @property
    def by_class(self) -> pd.DataFrame | None:
        """If the values are classes, the scores at the points of each."""
        if not (data := self.observations).classes:
            return None
        columns = {"coverage": self.covered, "mean_width": self.results["width"]}
        columns["accuracy"] = self.results["prediction"] == data.values
        parts = pd.DataFrame(columns).groupby(data.values.astype(int))
        table = pd.concat([parts.size().rename("points"), parts.mean()], axis=1)
        return table.rename(index=data.classes.__getitem__).rename_axis("class")

    def by_axis(self, axis: str) -> pd.DataFrame | None:
        """The scores in up to twelve spans of "time" or "z"; None if there is no such axis."""
        data = self.observations
        for column, values in zip(data.axis_columns, data.along, strict=True):
            if column.axis == axis:
                edges = np.unique(values)
                if len(edges) > _MOST_SPANS:
                    shares = np.arange(1, _MOST_SPANS) / _MOST_SPANS
                    edges = np.unique(np.quantile(values, shares, method="lower"))
                spans = np.searchsorted(edges, values)
                return self._scores_by(spans, column.shown(values), "first", "last")
        return None

    @cached_property
    def spans(self) -> dict[str, list[tuple[str, Any]]]:
        """The rows of `by_axis`, each with its span as text, keyed by the axis's column name."""
        found = {}
        for column in self.observations.axis_columns:
            table = self.by_axis(column.axis)
            assert table is not None
            found[str(column.name)] = [
                (" to ".join(dict.fromkeys(map(_format_end, (row.first, row.last)))), row)
                for row in table.itertuples()
            ]
        return found

    def _scores_by(self, parts: Ints, values: Any, least: str, most: str) -> pd.DataFrame:
        """A table with a row for each label in `parts`: the range of `values`, and the scores."""
        table = pd.DataFrame(
            {
                "by": values,
                "covered": self.covered,
                "width": self.results["width"],
                "score": self.interval_scores,
            }
        )
        return (
            table.groupby(parts)
            .agg(
                **{least: ("by", "min"), most: ("by", "max")},
                points=("by", "size"),
                coverage=("covered", "mean"),
                mean_width=("width", "mean"),
                interval_score=("score", "mean"),
            )
            .reset_index(drop=True)
        )

    @property
    def clustering(self) -> float:
        """How many times likelier a miss is beside another miss than anywhere."""
        return self._join_counts[0]

    @property
    def clustered(self) -> bool:
        """Whether `clustering` is both large and significant."""
        ratio, p_value = self._join_counts
        return ratio >= 1.5 and p_value < 0.01

    @property
    def brier_score(self) -> float | None:
        """The mean squared error of the chance of passing the floor, if that has a mass."""
        if self.floor is None:
            return None
        chances, passed = self.chances
        return float(np.mean((chances - passed) ** 2))

    @property
    def chances(self) -> tuple[Floats, Bools]:
        """The chance that each value had of passing the floor, and whether it did."""
        assert self.floor is not None
        return self.results[Limit(self.floor).name], self.observations.values > self.floor

    def coverage_at(self, level: float) -> float:
        """The coverage that intervals at another level would have had."""
        return self.mean(self.results["plausibility"] > 1 - level + 1e-12)

    @cached_property
    def _join_counts(self) -> tuple[float, float]:
        """A join-count test: observed over expected pairs of neighbouring misses, and p-value."""
        # Repeats at one site miss together, which says nothing about space.
        sites, first = np.unique(self.coords.T, axis=0, return_index=True)
        missed = ~self.covered[first]
        misses = np.flatnonzero(missed)
        if not 2 <= len(misses) < len(sites):
            return np.nan, 1.0
        chance = (len(misses) - 1) / (len(sites) - 1)
        sample = misses[even_sample(len(misses), _MOST_MISSES)]
        near = spatial.KDTree(sites).query(sites[sample], min(_NEAR + 1, len(sites)))[1][:, 1:]
        # Most neighbours are mutual, so a pair is counted about twice.
        pairs, joins = near.size / 2, missed[near].sum() / 2
        tail = special.betainc(joins, pairs - joins + 1, chance) if joins else 1.0
        return float(joins / pairs / chance), float(tail)


def _format_end(end: Any) -> str:
    return str(end).removesuffix(" 00:00:00") if isinstance(end, pd.Timestamp) else short(end)


# With many points even a small shortfall is beyond chance, so it must also be this large.
_TOLERATED = 0.02
_MOST_WEAK_PARTS = 4  # that a verdict names
_COMPASS = (
    *("south-west", "south", "south-east"),
    *("west", "centre", "east"),
    *("north-west", "north", "north-east"),
)


class Verdict(NamedTuple):
    """Whether the intervals held everywhere, and the sentences that say so."""

    held: bool
    headline: str
    findings: list[str]


def judge(record: ValidationRecord) -> Verdict:
    """Whether the intervals held, and where they did not."""
    level, covered, scores = record.level, record.covered, record.scores
    # As many equal cases as the weighted ones are worth, with the same coverage.
    usual = np.sort(covered[resampled(record.weights)])
    usual = usual[even_sample(len(usual), max(round(record.weights.sum()), 1))]
    held = not _falls_short(usual, level, 1)
    noun = "sets of classes" if record.observations.classes else "intervals"
    headline = f"The {noun} held." if held else f"The {noun} did not hold."
    mean_width = record.observations.amount(scores["mean_width"])
    by_area = ". By the area that each stands for, that is" if record.is_weighted else ", or"
    findings = [
        f"They should contain {level * 100:g}% of new measurements. In this test they contained "
        f"{covered.sum():,} of {len(covered):,}{by_area} {scores['coverage']:.1%}"
        + (
            ", which is within chance or two points of that."
            if held and scores["coverage"] < level
            else "."
        ),
        f"{scores['below']:.1%} of the values fell below their interval and "
        f"{scores['above']:.1%} above it. The mean width was {mean_width}."
        if record.accuracy is None
        else f"A set had {scores['mean_width']:.1f} classes on average. The likeliest was the "
        f"true one at {record.accuracy:.0%} of the points.",
    ]
    if len(covered) < 5 / (1 - level):
        findings.append("So few points can reveal only a large fault.")
    if count := np.count_nonzero(record.observations.sides):
        findings.append(
            f"{count:,} of the values are known only to lie beyond a detection limit. Each counts "
            "as contained if its interval reaches into that range."
        )
    if record.floor is not None:
        findings.append(f"The Brier score is {describe_brier(record)}. Lower is better.")
    if _falls_short(~usual, 1 - level, 1) and scores["coverage"] > (1 + level) / 2:
        findings.append(
            f"That is more than was asked for: the {noun} are wider than they need be."
            if record.floor is None and not count
            else "Where many values lie at a limit, intervals contain more than was asked for."
        )

    parts = _parts(record)
    weak = [(name, part) for name, part in parts if _falls_short(part, level, len(parts))]
    worst = sorted(weak, key=lambda each: each[1].mean())[:_MOST_WEAK_PARTS]
    findings += [
        f"Coverage fell short {name}: {part.mean():.0%} of {len(part):,} points."
        for name, part in worst
    ]
    if others := len(weak) - len(worst):
        findings.append(f"It fell short by less in {counted(others, 'other part')}.")
    if not weak:
        findings.append("No part of the area, and no distance from the data, fell clearly short.")
    elif held:
        headline = f"The {noun} held overall, but not everywhere."
    findings += _pattern_of_misses(record, is_even=held and not weak)
    return Verdict(held and not weak, headline, findings)


def _pattern_of_misses(record: ValidationRecord, is_even: bool) -> list[str]:
    """What to say of how the misses lie, which a map of them must bear out."""
    if record.covered.all():
        return []
    if record.space.axes:
        return ["Each place was tested at many dates or depths, so most places have some misses."]
    cause = ""
    if "whole" in record.scheme:
        cause = " Each line or group has an error of its own, so misses tend to come in runs."
    if record.clustered:
        return [
            f"The misses cluster: beside one, another is {record.clustering:.1f} times as "
            f"likely.{cause}"
        ]
    if cause:
        return [cause.strip()]
    return ["The misses are no more bunched than chance would have them."] * is_even


def describe_accuracy(record: ValidationRecord) -> str:
    """The prediction's accuracy in words."""
    errors, amount = record.errors, record.observations.amount
    of_measured = "; without the non-detects" if record.observations.sides.any() else ""
    return (
        f"RMSE {amount(errors['rmse'])}, MAE {amount(errors['mae'])}, bias "
        f"{amount(errors['bias'])}, "
        f"R² {errors['r2']:.3f}, concordance {errors['ccc']:.3f}{of_measured}"
    )


def describe_brier(record: ValidationRecord) -> str:
    """The Brier score in words, beside that of a constant forecast of the overall frequency."""
    return (
        f"{record.brier_score:.3f} for the chance of a value above {record.floor:.12g}; one "
        f"chance for all would score {record.chances[1].var():.3f}"
    )


def _falls_short(covered: Bools, level: float, tests: int) -> bool:
    """Whether coverage is clearly under the level, allowing for the number of such tests."""
    chance = special.bdtr(covered.sum(), len(covered), level)
    return bool(covered.mean() < level - _TOLERATED and chance < 0.025 / tests)


def _parts(record: ValidationRecord) -> list[tuple[str, Bools]]:
    """Named subsets of `covered`: by ninth of the area, distance from the data, time and z."""
    covered, distance = record.covered, record.results["distance"]
    column, row = (
        np.minimum(3 * (axis - axis.min()) // (np.ptp(axis) or 1), 2) for axis in record.coords[:2]
    )
    parts = []
    if not record.space.worldwide:  # A globe has no north-west.
        parts = [
            (f"in the {name}", covered[3 * row + column == i]) for i, name in enumerate(_COMPASS)
        ]
    unit = f" {record.space.unit}".rstrip()
    for quarter in record.by_distance.itertuples():
        here = (quarter.nearest <= distance) & (distance <= quarter.farthest)
        parts.append(
            (
                f"{short(quarter.nearest)} to {short(quarter.farthest)}{unit} from the data",
                covered[here],
            )
        )
    data = record.observations
    for column, values in zip(data.axis_columns, data.along, strict=True):
        shown = column.shown(values)
        for span, row in record.spans[str(column.name)]:
            parts.append(
                (f"at {column.name} {span}", covered[(shown >= row.first) & (shown <= row.last)])
            )
    return [(name, part) for name, part in parts if len(part)]
