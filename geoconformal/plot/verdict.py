"""A validation in plain words."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from geoconformal.core.arrays import Bools
from geoconformal.text import short
from geoconformal.validation import Validation

# With many points even a trifling shortfall is beyond chance, so it must also be this large.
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
    held: bool
    headline: str
    findings: list[str]


def judge(validation: Validation) -> Verdict:
    """Whether the intervals held, and where they did not."""
    level, covered = validation.level, validation._covered
    held = not _falls_short(covered, level, 1)
    headline = "The intervals held." if held else "The intervals did not hold."
    findings = [
        f"They should contain {level * 100:g}% of new measurements. In this test they contained "
        f"{covered.sum():,} of {len(covered):,}, or {validation.coverage:.1%}"
        + (
            ", which is within chance or two points of that."
            if held and validation.coverage < level
            else "."
        ),
        f"{validation.below:.1%} of the values fell below their interval and "
        f"{validation.above:.1%} above it. The mean width was {short(validation.mean_width)}.",
    ]
    if len(covered) < 5 / (1 - level):
        findings.append("So few points can reveal only a large fault.")
    if _falls_short(~covered, 1 - level, 1) and validation.coverage > (1 + level) / 2:
        findings.append(
            "That is more than was asked for: the intervals are wider than they need be."
        )

    parts = _parts(validation)
    weak = [(name, part) for name, part in parts if _falls_short(part, level, len(parts))]
    findings += [
        f"Coverage fell short {name}: {part.mean():.0%} of {len(part):,} points."
        for name, part in weak
    ]
    if not weak:
        findings.append("No part of the area, and no distance from the data, fell clearly short.")
    elif held:
        headline = "The intervals held overall, but not everywhere."
    findings.append(
        f"The misses cluster: beside one, another is {validation.clustering:.1f} times as likely."
        if validation.clustered
        else "The misses form no clear clusters."
    )
    return Verdict(held and not weak, headline, findings)


def _falls_short(covered: Bools, level: float, looks: int) -> bool:
    chance = stats.binom.cdf(covered.sum(), len(covered), level)
    return bool(covered.mean() < level - _TOLERATED and chance < 0.025 / looks)


def _parts(validation: Validation) -> list[tuple[str, Bools]]:
    """Whether each point was covered, by ninths of the area and by distance from the data."""
    covered, distance = validation._covered, validation._results["distance"]
    column, row = (
        np.minimum(3 * (axis - axis.min()) // (np.ptp(axis) or 1), 2)
        for axis in validation._coords[:2]
    )
    parts = []
    if not validation._fitted.frame.sphere:  # A globe has no north-west.
        parts = [
            (f"in the {name}", covered[3 * row + column == i]) for i, name in enumerate(_COMPASS)
        ]
    unit = "" if validation._fitted.frame.crs is None else " m"
    for band in validation.by_distance.itertuples():
        here = (band.nearest <= distance) & (distance <= band.farthest)
        parts.append(
            (f"{short(band.nearest)} to {short(band.farthest)}{unit} from the data", covered[here])
        )
    return [(name, part) for name, part in parts if len(part)]
