"""A validation in plain words."""

from typing import NamedTuple

import numpy as np
from scipy import special

from geoconformal.assess.record import ValidationRecord
from geoconformal.common.arrays import Bools
from geoconformal.common.text import short

# With many points even a small shortfall is beyond chance, so it must also be this large.
_TOLERATED = 0.02
_COMPASS = [
    "south-west",
    "south",
    "south-east",
    "west",
    "centre",
    "east",
    "north-west",
    "north",
    "north-east",
]


class Verdict(NamedTuple):
    """Whether the intervals held everywhere, and the sentences that say so."""

    held: bool
    headline: str
    findings: list[str]


def judge(record: ValidationRecord) -> Verdict:
    """Whether the intervals held, and where they did not."""
    level, covered, scores = record.level, record.covered, record.scores
    held = not _falls_short(covered, level, 1)
    noun = "sets of classes" if record.observations.classes else "intervals"
    headline = f"The {noun} held." if held else f"The {noun} did not hold."
    mean_width = record.observations.amount(scores["mean_width"])
    findings = [
        f"They should contain {level * 100:g}% of new measurements. In this test they contained "
        f"{covered.sum():,} of {len(covered):,}, or {scores['coverage']:.1%}"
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
    if _falls_short(~covered, 1 - level, 1) and scores["coverage"] > (1 + level) / 2:
        findings.append(
            f"That is more than was asked for: the {noun} are wider than they need be."
            if record.floor is None and not count
            else "Where many values lie at a limit, intervals contain more than was asked for."
        )

    parts = _parts(record)
    weak = [(name, part) for name, part in parts if _falls_short(part, level, len(parts))]
    findings += [
        f"Coverage fell short {name}: {part.mean():.0%} of {len(part):,} points."
        for name, part in weak
    ]
    if not weak:
        findings.append("No part of the area, and no distance from the data, fell clearly short.")
    elif held:
        headline = f"The {noun} held overall, but not everywhere."
    if record.clustered:
        findings.append(
            f"The misses cluster: beside one, another is {record.clustering:.1f} times as likely."
        )
    elif not record.covered.all():
        findings.append("The misses form no clear clusters.")
    return Verdict(held and not weak, headline, findings)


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
    for column, values in zip(
        record.observations.axis_columns, record.observations.along, strict=True
    ):
        shown = column.shown(values)
        for span, row in record.spans[str(column.name)]:
            parts.append(
                (f"at {column.name} {span}", covered[(shown >= row.first) & (shown <= row.last)])
            )
    return [(name, part) for name, part in parts if len(part)]
