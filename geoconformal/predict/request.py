"""Requests for results, the results, and counts of the problems among them."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from geoconformal.common import checks
from geoconformal.common.arrays import Floats
from geoconformal.common.columns import as_list
from geoconformal.common.feedback import notify
from geoconformal.common.text import counted, short
from geoconformal.errors import InputError, Option
from geoconformal.fitting.fitted import Fitted
from geoconformal.intervals.distribution import Distribution
from geoconformal.options import CHANCES, EXTRAS, SD
from geoconformal.read.observations import Observations
from geoconformal.read.schema import ABOVE, BELOW

RESULTS = ("lower", "upper", "width", "prediction")

MOST_DRAWS = 100_000
"""Each draw takes 10 kB, however few the targets are."""
_MANY_UNKNOWN = 0.05  # of the observations

CLASSES = "classes"
"""The result that holds sets: a row for each target, with a 1 for each class that is in its own."""

SIMULATION = "simulation"
"""The result that holds draws: a row for each target, and a column for each draw."""


class Limit(NamedTuple):
    """A threshold, and the side of it that is of concern."""

    value: float
    side: int = ABOVE

    @classmethod
    def all_of(cls, exceeds: Any, below: Any) -> tuple[Limit, ...]:
        """The limits in a user's arguments, each of which is a number, a list or None."""
        return tuple(
            dict.fromkeys(
                cls(checks.number(name, each) + 0.0, side)
                for name, given, side in (("exceeds", exceeds, ABOVE), ("below", below, BELOW))
                for each in as_list(() if given is None else given)
            )
        )

    @classmethod
    def one_of(cls, exceeds: Any, below: Any) -> Limit:
        """The one limit that a user gave."""
        if len(limits := cls.all_of(exceeds, below)) != 1:
            raise InputError(
                f"Give one limit, as {Option('exceeds')} or as {Option('below')}, and not "
                f"{len(limits)}."
            )
        return limits[0]

    @classmethod
    def if_any(cls, exceeds: Any, below: Any) -> Limit | None:
        """The one limit that a user gave, or None."""
        return cls.one_of(exceeds, below) if cls.all_of(exceeds, below) else None

    @property
    def name(self) -> str:
        """The name of the result that gives the chance of passing it."""
        number = np.format_float_positional(self.value + 0.0, trim="-")
        return f"p_{'gt' if self.side == ABOVE else 'lt'}_{number}"

    @property
    def option(self) -> str:
        """The argument that gives such a limit."""
        return "exceeds" if self.side == ABOVE else "below"

    @property
    def sides(self) -> tuple[str, str]:
        """The word for the side of concern, and then that for the other side."""
        return ("above", "below") if self.side == ABOVE else ("below", "above")

    @property
    def word(self) -> str:
        """The side of concern as a sentence has it."""
        return "over" if self.side == ABOVE else "under"

    def is_passed(self, values: Any) -> Any:
        """Which values lie on the side of concern."""
        return values > self.value if self.side == ABOVE else values < self.value

    def chance(self, distribution: Distribution) -> Floats:
        """The chance of a value on the side of concern."""
        if self.side == ABOVE:
            return distribution.exceedance(self.value)
        # A value on the limit, such as a count or a zero, is not below it.
        return distribution.cdf(np.nextafter([self.value], -np.inf))


@dataclass(frozen=True)
class Request:
    """The level, and the columns or bands that are wanted."""

    level: float
    extras: tuple[str, ...] = ()
    limits: tuple[Limit, ...] = ()
    draws: int = 0
    classes: tuple[str, ...] = ()  # the model's, if it has any
    quantiles: tuple[float, ...] = ()

    @classmethod
    def of(
        cls,
        level: Any,
        extras: Any = (),
        exceeds: Any = (),
        below: Any = (),
        quantiles: Any = (),
        draws: Any = None,
    ) -> Request:
        """The request that a user's arguments make."""
        known = (*EXTRAS, SD, CHANCES)
        names = [
            checks.choice("extra", e, known) for e in as_list(() if extras is None else extras)
        ]
        shares = [
            checks.number("quantiles", e) for e in as_list(() if quantiles is None else quantiles)
        ]
        for share in (each for each in shares if not 0 < each < 1):
            raise InputError(
                f"{Option('quantiles')} lie between 0 and 1, as 0.05 does for 5%, and {share:g} "
                "does not."
            )
        return cls(
            checks.level(level),
            tuple(name for name in known if name in names),
            Limit.all_of(exceeds, below),
            0 if draws is None else checks.whole("draws", draws, 1, MOST_DRAWS),
            quantiles=tuple(sorted(set(shares))),
        )

    @property
    def quantile_names(self) -> list[str]:
        """The names of the results that give the quantiles."""
        return [f"q_{np.format_float_positional(each)}" for each in self.quantiles]

    @property
    def names(self) -> tuple[str, ...]:
        """The columns or bands, in their order."""
        extras = [name for name in self.extras if name != CHANCES]
        if self.classes:
            return ("prediction", "width", *extras, *self.chance_names)
        return (*RESULTS, *extras, *self.quantile_names, *(each.name for each in self.limits))

    @property
    def is_marked(self) -> bool:
        """Whether the results say which of them are supported."""
        return "supported" in self.extras

    @property
    def chance_names(self) -> list[str]:
        """The names of the results that give each class's chance, if those are wanted."""
        return [f"p_{name}" for name in self.classes if CHANCES in self.extras]

    def for_model(self, fitted: Fitted, chances: bool = False) -> Request:
        """The request with the model's classes. It raises if they do not go together."""
        for wanted, is_asked in (
            ("a limit", self.limits),
            ("simulation", self.draws),
            ("a quantile", self.quantiles),
            ("a standard deviation", SD in self.extras),
        ):
            if is_asked:
                fitted.as_quantity(wanted)
        for limit in self.limits:
            check_measurable(fitted.observations, limit.value)
        if self.quantiles:  # Each is a bound of some interval, which needs enough data.
            fitted.check_level(
                max(round(abs(2 * e - 1), 12) for e in self.quantiles), leave_out=False
            )
        classes = fitted.observations.classes
        if CHANCES in self.extras and not classes:
            raise InputError(
                f"{CHANCES!r} are those of classes. For the chance of passing a limit, use "
                f"{Option('exceeds')}."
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


def check_measurable(observations: Observations, limit: float) -> None:
    """Raise if a limit lies beyond all that was measured, among many values that were not."""
    measured = observations.values[observations.sides == 0]
    for side, word in ((BELOW, "below"), (ABOVE, "above")):
        unknown = (observations.sides == side) & (side * (limit - observations.values) > 0)
        if unknown.mean() >= _MANY_UNKNOWN and np.all(side * (limit - measured) > 0):
            raise InputError(
                f"{observations.exact_amount(limit)} is {word} every measured value, and {word} "
                f"the detection limit of {unknown.sum():,} of the {len(unknown):,} observations, "
                "so the data cannot say where it is passed. Use a limit that could be measured."
            )


def check_reached(observations: Observations, limit: Limit, share: float) -> None:
    """Say if this share of all the draws, which pass a limit, is none of them or all."""
    if share in (0, 1):
        values = observations.values
        notify(
            "limit-not-reached",
            f"{'Every' if share else 'No'} simulated value is {limit.sides[0]} "
            f"{observations.exact_amount(limit.value)}: the observations run from "
            f"{short(values.min())} to {short(values.max())}. If that is a surprise, check the "
            f"unit of {Option(limit.option)}.",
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
    unsupported: int = 0
    left_empty: int = 0  # of those
    very_far: int = 0
    unbounded: int = 0
    negative: int = 0

    def plus(self, other: Counts) -> Counts:
        """The counts of both."""
        return Counts(*(int(a + b) for a, b in zip(self, other, strict=True)))

    def announce(self, noun: str, fitted: Fitted, are_marked: bool = False) -> None:
        """Warn of whatever the results do not show, and refuse targets that are all misplaced.

        If the results `are_marked` as supported or not, the user has asked for any that are not.
        """

        def share(count: int) -> str:
            percent = 100 * count / self.predicted
            return f"{count:,} of {counted(self.predicted, noun)} ({percent:.3g}%)"

        mark = Option("extras", ["supported"])
        reach = (
            f"the {short(fitted.supported_distance)} {fitted.space.unit}".rstrip()
            + " that could be tested"
        )
        reach += (
            ", or from any observed date or depth than the summary says"
            if fitted.space.axes
            else ""
        )
        if self.predicted and self.very_far == self.predicted and not are_marked:
            if_meant = f" If they are meant so, give {mark}." if noun in ("target", "cell") else ""
            raise InputError(
                f"The {noun}s are nowhere near the observations. Check the CRS of both, that x and "
                f"y are not swapped or in degrees, and the unit of any resolution.{if_meant}"
            )
        if self.predicted and self.left_empty == self.predicted:
            raise InputError(
                f"The map would be empty: every cell is farther from the data than {reach}. To get "
                f"them all the same, give {mark}."
            )
        for count, why in (
            (self.without_location, "a missing or impossible location, date or depth"),
            (self.without_covariate, "a covariate that is missing, or is unlike any observed"),
        ):
            if count:
                notify("no-result", f"Gave NaN to {counted(count, noun)} with {why}.")
        if self.unsupported and not are_marked:
            fate = "are left empty" if self.left_empty else "are unsupported"
            shown_by = "The column supported" if noun in ("zone", "point") else mark
            cure = "gives them with a mark" if self.left_empty else "shows which"
            notify(
                "unsupported",
                f"{share(self.left_empty or self.unsupported)} {fate}"
                f"{', at least in part' * (noun == 'zone')}: they are farther from the data than "
                f"{reach}. {shown_by} {cure}.",
            )
        if self.unbounded:
            notify(
                "infinite-bounds",
                f"{share(self.unbounded)} have an infinite bound: too little weight lies near them "
                "for this level. Lower the level, or use strict=False or a wider "
                f"{Option('bandwidth', python='bandwidth')}.",
            )
        if self.negative:
            notify(
                "negative-bounds",
                f"{share(self.negative)} have a lower bound below zero, though no observed value "
                f"is. If the variable cannot be negative, set {Option('limits', (0, None))}.",
            )


class Results(NamedTuple):
    """An array for each result by its name, with an entry for each target."""

    columns: dict[str, Floats]
    counts: Counts
