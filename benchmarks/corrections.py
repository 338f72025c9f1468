"""What each correction is worth: the default with it taken out, on surveys that did not choose it.

    python benchmarks/corrections.py DATA_FOLDER [--repeats 1]

DATA_FOLDER holds the rasters in rasters/. Each correction is tried on the designs that it is for.
"""

import argparse
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from designs import make_survey
from surveys import fit, predict, tasks
from tables import in_parallel, score, show

FIRST_SEED, FORMS = 500, ("plain", "skewed", "few zeros")
SMALL, TRACKS = ("random", "clusters", "corridor"), ("lines", "tracks", "sorted", "sections")


class Correction(NamedTuple):
    designs: tuple[str, ...]
    size: int
    without: dict[str, object]  # what to replace in the package, to take it out


CORRECTIONS = {
    "Neighbours at several scales": Correction(
        ("sections", "outline"), 600, {"survey.density._WEIGHT_PER_THINNING": 1}
    ),
    "Sites count by area": Correction(
        ("outline",), 150, {"survey.density._evened_out": lambda areas, _: np.ones(len(areas))}
    ),
    "The regional surface": Correction(
        ("clusters",),
        600,
        {"intervals.cases._LEAST_REGIONAL_SHARE": 2, "intervals.cases._MOST_REGIONAL_COST": 0},
    ),
    "Its part of long range": Correction(
        ("clusters",), 600, {"kriging.regional.RegionalSurface.fit_long_part": lambda _: None}
    ),
    "The narrowest widths are raised": Correction(SMALL, 40, {"intervals.widths._MOST_LIFT": 0}),
    "Few samples: bounds near their range": Correction(
        SMALL, 15, {"values.few_samples._ROOM": 1e3}
    ),
    "Few cases: wider for the covariance's optimism": Correction(
        SMALL, 15, {"intervals.bands._OPTIMISM": 0}
    ),
    "A group's variance is near what is usual": Correction(
        TRACKS, 40, {"kriging.estimation._USUAL_GROUP_SHARE": np.inf}
    ),
    "Only a target on a track shares its error": Correction(
        ("tracks", "sorted"), 150, {"fitting.trial.with_narrow_lines": lambda kriging: kriging}
    ),
    "A slope may change beyond its range": Correction(
        ("uphill",), 150, {"fitting.fitted._CHANGE_OF_SLOPE": (0, 0)}
    ),
}


def trial(name: str, arguments: tuple) -> pd.DataFrame:
    survey = make_survey(*arguments)

    def scores() -> pd.Series:
        return score(predict(fit(survey), survey.targets), survey.targets["value"]).mean()

    with_it = scores()
    with ExitStack() as stack:
        for target, replacement in CORRECTIONS[name].without.items():
            stack.enter_context(mock.patch(f"geoconformal.{target}", replacement))
        without = scores()
    found = {"with": with_it["coverage"], "without": without["coverage"]}
    found["log ratio"] = np.log(without["interval_score"] / with_it["interval_score"])
    return pd.DataFrame([found]).assign(name=name)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--repeats", type=int, default=1)
    options = parser.parse_args()
    trials = [
        (name, each)
        for name, correction in CORRECTIONS.items()
        for each in tasks(options.data, [correction.size], options.repeats, FIRST_SEED)
        if each[1] in FORMS and each[2] in correction.designs
    ]
    rows = [
        (
            name,
            len(part),
            *part[["with", "without"]].mean(),
            float(np.exp(part["log ratio"].mean())),
        )
        for name, part in in_parallel(trial, trials).groupby("name", sort=False)
    ]
    columns = ["correction", "surveys", "coverage", "without it", "score without it"]
    show("What each correction is worth", rows, columns)
