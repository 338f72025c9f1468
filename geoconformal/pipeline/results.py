"""Requests for results, the results, and counts of the problems among them."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from geoconformal.common import checks
from geoconformal.common.arrays import Floats
from geoconformal.common.choices import CHANCES, EXTRAS
from geoconformal.common.feedback import notify
from geoconformal.common.text import counted, short
from geoconformal.errors import InputError
from geoconformal.geo.observations import ABOVE, BELOW, Observations
from geoconformal.io.read.options import as_list
from geoconformal.notices import Option
from geoconformal.pipeline.fitted import Fitted

RESULTS = ("lower", "upper", "width", "prediction")

MOST_DRAWS = 100_000
"""Each draw takes 10 kB, however few the targets are."""
_MANY_UNKNOWN = 0.05  # of the observations

CLASSES = "classes"
"""The result that holds sets: a row for each target, with a 1 for each class that is in its own."""

SIMULATION = "simulation"
"""The result that holds draws: a row for each target, and a column for each draw."""


def exceedance_name(threshold: float) -> str:
    """The name of the result that gives the chance of passing a threshold."""
    return f"p_gt_{np.format_float_positional(threshold + 0.0, trim='-')}"


@dataclass(frozen=True)
class Request:
    """The level, and the columns or bands that are wanted."""

    level: float
    extras: tuple[str, ...] = ()
    exceeds: tuple[float, ...] = ()
    draws: int = 0
    classes: tuple[str, ...] = ()  # the model's, if it has any

    @classmethod
    def of(cls, level: Any, extras: Any = (), exceeds: Any = (), draws: Any = None) -> Request:
        """The request that a user's arguments make."""
        names = [
            checks.choice("extra", name, [*EXTRAS, CHANCES])
            for name in as_list(() if extras is None else extras)
        ]
        thresholds = [
            checks.number("exceeds", value) + 0.0
            for value in as_list(() if exceeds is None else exceeds)
        ]
        ordered = tuple(name for name in (*EXTRAS, CHANCES) if name in names)
        draws = 0 if draws is None else checks.whole("draws", draws, 1, MOST_DRAWS)
        return cls(checks.level(level), ordered, tuple(dict.fromkeys(thresholds)), draws)

    @property
    def thresholds(self) -> dict[str, float]:
        """Each threshold, by the name of the result that gives the chance of passing it."""
        return {exceedance_name(each): each for each in self.exceeds}

    @property
    def names(self) -> tuple[str, ...]:
        """The columns or bands, in their order."""
        extras = [name for name in self.extras if name != CHANCES]
        if self.classes:
            return ("prediction", "width", *extras, *self.chance_names)
        return (*RESULTS, *extras, *self.thresholds)

    @property
    def chance_names(self) -> list[str]:
        """The names of the results that give each class's chance, if those are wanted."""
        return [f"p_{name}" for name in self.classes if CHANCES in self.extras]

    def for_model(self, fitted: Fitted, chances: bool = False) -> Request:
        """The request with the model's classes. It raises if they do not go together."""
        if self.exceeds or self.draws:
            fitted.check_is_quantity("a limit to exceed" if self.exceeds else "simulation")
        for limit in self.exceeds:
            check_measurable(fitted.observations, limit)
        classes = fitted.observations.classes
        if CHANCES in self.extras and not classes:
            raise InputError(
                f"{CHANCES!r} are those of classes. For the chance of passing a limit, use ",
                Option("exceeds"),
                ".",
            )
        return replace(
            self, extras=self.extras + (CHANCES,) * (chances and bool(classes)), classes=classes
        )


def named_classes(columns: dict[str, Any], classes: tuple[str, ...]) -> dict[str, Any]:
    """Results with the names of the classes in place of their numbers, and each set as a tuple."""
    names, known = np.array([*classes, None], object), ~np.isnan(columns["prediction"])
    sets, which = np.unique(columns[CLASSES] > 0, axis=0, return_inverse=True)
    tuples = np.fromiter((tuple(names[:-1][each]) for each in sets), object, len(sets))
    likeliest = names[np.where(known, columns["prediction"], -1).astype(int)]
    named = {"prediction": likeliest, CLASSES: tuples[which]}
    return named | {name: column for name, column in columns.items() if name not in named}


def one_limit(exceeds: Any) -> float:
    """The one threshold that a user gave, as a number or as a list of one."""
    if len(limits := as_list([] if exceeds is None else exceeds)) != 1:
        raise InputError("Give one limit as ", Option("exceeds"), f", and not {len(limits)}.")
    return checks.number("exceeds", limits[0]) + 0.0


def check_measurable(observations: Observations, limit: float) -> None:
    """Say if many values, of which only a range is known, may lie on either side of a limit."""
    for side, word in ((BELOW, "below"), (ABOVE, "above")):
        unknown = (observations.sides == side) & (side * (limit - observations.values) > 0)
        if unknown.mean() >= _MANY_UNKNOWN:
            notify(
                "limit-beyond-detection",
                f"{observations.exact_amount(limit)} is {word} the detection limit of "
                f"{unknown.sum():,} of the {len(unknown):,} observations, which may or may not "
                "pass it. Chances, areas and counts over it are extrapolated, and may be wrong by "
                "more than their intervals say. Use a limit that could be measured.",
            )


def check_reached(observations: Observations, limit: float, share: float) -> None:
    """Say if this share of all the draws, which are above a limit, is none of them or all."""
    if share in (0, 1):
        values = observations.values
        notify(
            "limit-not-reached",
            f"{'Every' if share else 'No'} simulated value is above "
            f"{observations.exact_amount(limit)}: the observations run from "
            f"{short(values.min())} to {short(values.max())}. If that is a surprise, check "
            "the unit of ",
            Option("exceeds"),
            ".",
        )


def subject(observations: Observations, request: Request) -> dict[str, str]:
    """The labels of some results: their level, the name of the value, and any title and unit."""
    found = {"level": f"{request.level:.12g}", "value": str(observations.name)}
    if observations.classes:
        found[CLASSES] = json.dumps(observations.classes, ensure_ascii=False)
    if observations.title != found["value"]:
        found["title"] = observations.title
    return found | ({"unit": observations.unit} if observations.unit else {})


class Counts(NamedTuple):
    """How many targets were predicted, and how many had each problem. Counts add up over tiles."""

    predicted: int = 0
    without_location: int = 0
    without_covariate: int = 0
    extrapolated: int = 0
    unsupported: int = 0
    beyond_axes: int = 0
    very_far: int = 0
    unbounded: int = 0
    negative: int = 0

    def plus(self, other: Counts) -> Counts:
        """The counts of both."""
        return Counts(*(int(a + b) for a, b in zip(self, other, strict=True)))

    def announce(self, noun: str, supported_distance: float) -> None:
        """Give notice of whatever the caller could not see from the results alone."""

        def share(count: int) -> str:
            percent = 100 * count / self.predicted
            return f"{count:,} of {counted(self.predicted, noun)} ({percent:.3g}%)"

        partly = ", at least in part" if noun == "zone" else ""
        if self.without_location:
            notify(
                "missing-location",
                f"Gave NaN to {counted(self.without_location, noun)} with a missing or impossible "
                "location, date or depth.",
            )
        if self.without_covariate:
            notify(
                "missing-covariate",
                f"Gave NaN to {counted(self.without_covariate, noun)} with a missing covariate, or "
                "with a category that no observation has.",
            )
        if self.extrapolated:
            notify(
                "covariates-extrapolated",
                f"{share(self.extrapolated)} have covariates far outside those observed, so their "
                "intervals cannot be trusted. Check their source, their unit and their nodata.",
            )
        if self.predicted and self.very_far == self.predicted:
            notify(
                "nowhere-near",
                f"The {noun}s are nowhere near the observations: all (100%) are unsupported. "
                "Check the CRS of both, that x and y are not swapped, and any resolution's unit.",
            )
        elif self.unsupported:
            notify(
                "unsupported",
                f"{share(self.unsupported)} are unsupported{partly}: farther from the data than "
                f"the {short(supported_distance)} that could be tested. ",
                "The column supported" if noun == "zone" else Option("extras", ["supported"]),
                " shows which.",
            )
        if self.beyond_axes:
            notify(
                "unsupported-date-or-depth",
                f"{share(self.beyond_axes)} are unsupported: farther from any observed date or "
                "depth than could be tested. The summary says how far that is.",
            )
        if self.unbounded:
            notify(
                "infinite-bounds",
                f"{share(self.unbounded)} have an infinite bound: too little weight lies near them "
                "for this level. Lower the level, or use strict=False or a wider ",
                Option("bandwidth", python="bandwidth"),
                ".",
            )
        if self.negative:
            notify(
                "negative-bounds",
                f"{share(self.negative)} have a lower bound below zero, though no observed value "
                "is. If the variable cannot be negative, set ",
                Option("limits", (0, None)),
                ".",
            )


class Results(NamedTuple):
    """An array for each result by its name, with an entry for each target."""

    columns: dict[str, Floats]
    counts: Counts
