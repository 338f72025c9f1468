"""The default on every crossing of a form of value, a survey's design and its size.

    python benchmarks/surveys.py DATA_FOLDER [--repeats 1] [--sizes 15 40] [--save FILE.csv]

DATA_FOLDER holds the rasters in rasters/. Each cell pools those and two simulated fields. The plain
alternatives are `Gaussian`, and one interval for all places from the samples' quantiles.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
from designs import DESIGNS, FORMS, SIMULATED, TESTED, Survey, make_survey
from tables import in_parallel, score, show

import geoconformal as gc

# Small surveys vary more, so there are more of them. They take the fields in turn.
SURVEYS_OF_SIZE = {15: 6, 40: 12, 150: 6, 600: 3, 5000: 1}
CHECKED_SIZES, WORST = (40, 150, 600), 6
RATIOS = ["over Gaussian", "over constant"]


def fit(survey: Survey, method: str | gc.Gaussian = "adaptive") -> gc.ConformalKriging:
    model = gc.ConformalKriging(method, threads=1)
    return model.fit(survey.sites, "value", covariates=survey.covariates)


def predict(model: gc.ConformalKriging, targets: pd.DataFrame) -> pd.DataFrame:
    """Results at all the targets, so that leaving hard ones empty gains nothing."""
    return model.predict(targets.drop(columns="value"), extras=["supported"])


def point_scores(survey: Survey, mapped: pd.DataFrame) -> dict[str, float]:
    truth = survey.targets["value"]
    ours = score(mapped, truth).mean()
    gaussian = score(predict(fit(survey, "gaussian"), survey.targets), truth).mean()
    lower, upper = np.quantile(survey.sites["value"], [0.05, 0.95], method="weibull")
    constant = score({"lower": np.full(TESTED, lower), "upper": np.full(TESTED, upper)}, truth)
    return {
        "coverage": ours["coverage"],
        "over Gaussian": ours["interval_score"] / gaussian["interval_score"],
        "over constant": ours["interval_score"] / constant["interval_score"].mean(),
    }


def map_checks(survey: Survey, model: gc.ConformalKriging, mapped: pd.DataFrame) -> dict:
    """How sound the map is as a whole."""

    def largest_step(each: gc.ConformalKriging) -> float:
        return predict(each, survey.transect)["prediction"].diff().abs().max()

    # The true values count too, since a covariate may rightly lead beyond the samples.
    values = np.append(survey.sites["value"], survey.targets["value"])
    results = mapped[["lower", "upper", "prediction"]].to_numpy()
    beyond = max(results.max() - values.max(), values.min() - results.min(), 0)
    found = {"beyond": beyond / np.ptp(values), "validated": model.validate().coverage}
    # On a flat map any step is many times the smooth one's, so a hundredth of σ is allowed.
    smooth = largest_step(fit(survey, gc.Gaussian(None))) + 0.01 * values.std()
    found["step"] = largest_step(model) / smooth
    if not survey.covariates:
        zone = model.zonal_mean(survey.area).iloc[0]
        found["zone off"] = abs(zone["prediction"] - mapped["prediction"].mean()) / values.std()
        # The true mean is known only from the targets, so its own error counts too.
        truth = survey.targets["value"]
        reach = zone["upper" if truth.mean() > zone["prediction"] else "lower"] - zone["prediction"]
        allowed = np.hypot(reach, 1.645 * truth.sem())
        found["zone held"] = float(abs(truth.mean() - zone["prediction"]) <= allowed)
    return found


def trial(source: Path | str, form: str, design: str, size: int, repeat: int) -> pd.DataFrame:
    survey = make_survey(source, form, design, size, repeat)
    model = fit(survey)
    mapped = predict(model, survey.targets)
    found = point_scores(survey, mapped)
    if size in CHECKED_SIZES and repeat % SURVEYS_OF_SIZE[size] == 0:  # These take far longer.
        found |= map_checks(survey, model, mapped)
    labels = {"field": Path(source).stem, "values": form, "design": design, "size": size}
    return pd.DataFrame([found | labels])


def tasks(data: Path, sizes: list[int], repeats: int, first_seed: int = 0) -> list[tuple]:
    """The arguments of `make_survey` for each survey."""
    sources = [*sorted((data / "rasters").glob("*.tif")), *SIMULATED]
    return [
        (sources[(number + number // 6 + repeat) % len(sources)], *each, size, first_seed + repeat)
        for size in sizes
        for number, each in enumerate(itertools.product(FORMS, DESIGNS))
        for repeat in range(repeats * SURVEYS_OF_SIZE.get(size, 6))
    ]


def report(results: pd.DataFrame) -> None:
    """Each factor's means, the checks of whole maps, and the worst cells."""
    keys = ["values", "design", "size"]
    logs = results.assign(**{name: np.log(results[name]) for name in RATIOS})

    def means(by: list[str]) -> pd.DataFrame:
        found = logs.groupby(by, sort=False)[["coverage", *RATIOS]].mean()
        return found.assign(**{name: np.exp(found[name]) for name in RATIOS}).reset_index()

    rows = [row for key in keys for row in means([key]).itertuples(index=False)]
    show("By each factor; ratios are geometric means", rows, ["", "coverage", *RATIOS])

    checks = {
        "coverage": ("coverage", "mean"),
        "validate()": ("validated", "mean"),
        "usual step": ("step", "median"),
        "largest step": ("step", "max"),
        "farthest beyond": ("beyond", "max"),
        "zone off, usually": ("zone off", "median"),
        "at most": ("zone off", "max"),
        "zone held": ("zone held", "mean"),
    }
    whole = results.dropna(subset="step").groupby("design", sort=False).agg(**checks)
    show("Whole maps", whole.itertuples(), ["design", *checks])

    cells = means(keys)
    # An interval that ends on zero holds every zero, so it must cover more than its level.
    continuous = cells[cells["values"] != "many zeros"]
    worst = {"The least coverage": cells[cells["size"] >= 40].nsmallest(WORST, "coverage")}
    worst["The most coverage"] = continuous.nlargest(WORST, "coverage")
    worst |= {f"The highest score {name}": cells.nlargest(WORST, name) for name in RATIOS}
    for title, part in worst.items():
        show(title, part.itertuples(index=False), list(part))
    within = continuous["coverage"][continuous["size"] >= 40].between(0.87, 0.93)
    print(f"\n{within.sum()} of {len(within)} cells from 40 sites up cover 0.87 to 0.93.")
    lost = cells[RATIOS].max(axis=1) > 1
    print(f"{lost.sum()} of {len(cells)} cells lose to a plain alternative.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--sizes", nargs="+", type=int, default=list(SURVEYS_OF_SIZE))
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--save", type=Path)
    arguments = parser.parse_args()
    results = in_parallel(
        trial, tasks(arguments.data, arguments.sizes, arguments.repeats, arguments.first_seed)
    )
    if arguments.save:
        results.to_csv(arguments.save, index=False)
    report(results)
