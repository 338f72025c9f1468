"""The sentences of the client's page."""

from typing import Any, NamedTuple

import numpy as np
import shapely

from geoconformal.common.colours import status_colours
from geoconformal.common.text import counted
from geoconformal.reports.findings import Findings
from geoconformal.reports.names import zone_labels
from geoconformal.reports.numbers import estimate, span
from geoconformal.validation.record import Verdict


class Opening(NamedTuple):
    """The sentences at the top of the page."""

    answers: list[str]
    details: list[str]
    cautions: list[str]
    basis: str


def summarise(found: Findings, verdict: Verdict) -> Opening:
    """What the client asked, in their terms. What was measured comes before what is estimated."""
    whole, data = found.whole, found.data
    answers, details = list[str](), list[str]()
    if found.limit and found.span == "period":
        answers.append(_compliance(found, found.limit.value))
    if found.limit and (measured := _measured(found)):
        answers.append(measured)
    if found.limit:
        answers.append(_area_past(found))
    if total := found.total:
        figures = (whole[name] / total.size for name in ("total", "total_lower", "total_upper"))
        answers.append(f"The {total.noun} is about {estimate(figures, total.symbol)}.")
    if data.classes:
        answers.append(_commonest(found))
    else:
        average = estimate(whole[["prediction", "lower", "upper"]], data.unit)
        (details if answers else answers).append(
            f"The average over the {found.area(whole['area'])} in this report is about {average}."
        )
    details += filter(None, [_most_steps(found), _worst_zone(found)])
    cautions = [f"{verdict.headline} See “Can we trust it?” below."] * (not verdict.held)
    if whole["supported"] < 0.95:
        cautions.append(
            f"{1 - whole['supported']:.0%} of the area is too far from the samples to be checked, "
            "or lacks data that the model needs."
        )
    noun = {"period": "station", "layer": "hole"}.get(found.span, "measurement")
    basis = (
        f"The estimates come from {counted(len(data), noun)}. Each range is made to hold the truth "
        f"{found.level * 100:g} times in 100."
    )
    return Opening(answers, details, cautions, basis)


def _compliance(found: Findings, value: float) -> str:
    limit = f"the limit of {found.data.exact_amount(value)} for its mean"
    if found.measured["is_past"].any():
        return f"The period did not comply with {limit}."
    if found.whole["over_lower"] > 0:
        return (
            f"The stations complied with {limit}, but some of the area between them very likely "
            "did not."
        )
    if found.whole["over_upper"] > 0:
        return (
            f"The stations complied with {limit}. Whether all of the area between them did "
            "cannot be said."
        )
    return f"The period complied with {limit}."


def _measured(found: Findings) -> str:
    places, unit = found.measured, f" {found.data.unit}".rstrip()
    if places.empty:
        return ""
    noun = {"period": "station", "layer": "hole"}.get(found.span, "sampled place")
    what = f"a mean {found.past()}" if found.span else found.past()
    extreme = "highest" if found.limit and found.limit.side > 0 else "lowest"
    worst, count = places.iloc[0], int(places["is_past"].sum())
    return (
        f"{f'{count:,}' if count else 'None'} of the {counted(len(places), noun)} measured {what}. "
        f"The {extreme} was {worst['text']}{unit}{_at(worst, noun)}."
    )


def _at(place: Any, noun: str = "station") -> str:
    name = place["name"]
    if name.isdigit():
        return f", at {noun} {name}"
    return f", at {name}" if name else ""


def _area_past(found: Findings) -> str:
    whole = found.whole
    state = found.past() + (f" on average over the {found.span}" if found.span else "")
    if whole["over_upper"] == 0:
        is_seen = found.measured["is_past"].any()
        return (
            f"{'Beyond that, no area of any size' if is_seen else 'None of the area'} is "
            f"expected to be {state}."
        )
    if whole["over_lower"] >= whole["area"] * (1 - 1e-9):
        return f"All of the area is expected to be {state}."
    return f"An area of about {_area(found, whole)} is {state}."


def _area(found: Findings, row: Any) -> str:
    figures = (row[name] / found.area.size for name in ("over", "over_lower", "over_upper"))
    return estimate(figures, found.area.symbol)


def _most_steps(found: Findings) -> str:
    if not found.daily or found.measured.empty:
        return ""
    worst, past = found.measured.iloc[found.measured["passed"].argmax()], found.past(found.daily)
    if not worst["passed"]:
        return f"No station measured any {found.step} {past}."
    return (
        f"{counted(int((found.measured['passed'] > 0).sum()), 'station')} measured some "
        f"{found.step} {past}. "
        f"The most were {worst['passed']:,} of {worst['rows']:,}{_at(worst)}."
    )


def _worst_zone(found: Findings) -> str:
    zones = None if found.zones is None else found.zones.dropna(subset="prediction")
    if zones is None or len(zones) < 2 or found.data.classes:
        return ""
    side, names = found.limit.side if found.limit else 1, zone_labels(zones)
    extreme = int((side * zones["prediction"]).to_numpy().argmax())
    row, word = zones.iloc[extreme], "highest" if side > 0 else "lowest"
    average = estimate(row[["prediction", "lower", "upper"]], found.data.unit)
    if not (found.limit and zones["over_upper"].iloc[0] > 0):
        return f"The zone with the {word} average is {names[extreme]}, at about {average}."
    which = "It also has" if extreme == 0 else f"Zone {names[extreme]} has"
    return (
        f"The worst zone is {names[0]}, with about {_area(found, zones.iloc[0])} {found.past()}. "
        f"{which} the {word} average, at about {average}."
    )


def _commonest(found: Findings) -> str:
    whole = found.whole
    order = sorted(found.data.classes, key=lambda name: -whole[f"p_{name}"])
    close = [name for name in order if whole[f"upper_{name}"] >= whole[f"lower_{order[0]}"]]

    def share(name: str) -> str:
        return f"{span(*(round(100 * whole[f'{e}_{name}']) for e in ('lower', 'upper')))}%"

    area = found.area(whole["area"])
    if len(close) == 1:
        return f"The commonest class is {order[0]}, on {share(order[0])} of the {area}."
    listed = ", ".join(f"{name} on {share(name)}" for name in close)
    return f"The samples cannot tell which class is commonest in these {area}: {listed}."


def statuses(found: Findings) -> list[tuple[str, str, str]]:
    """For each part of the outlines: its colour, its name with its area, and what it means."""
    if found.limit is None or found.outlines is None:
        return []
    word, (passed, clear, undecided) = found.limit.word, found.outlines["area"]
    meanings = [
        f"At least nine tenths of this is really {word} the limit."
        if passed
        else f"No area is sure enough to be outlined as {word} the limit.",
        f"Small spots here may still be {word} the limit, but they are at most a tenth of all "
        "the area that is."
        if clear
        else "No area is sure enough to be cleared.",
        f"The samples cannot tell. Part of this may be {word} the limit." if undecided else "",
    ]
    parts = zip(
        status_colours(found.limit.sides[0]).items(),
        (passed, clear, undecided),
        meanings,
        strict=True,
    )
    return [
        (colour, f"{name.capitalize()}, {found.area(area)}", text)
        for (name, colour), area, text in parts
    ]


def reconciled(found: Findings) -> list[str]:
    """Why figures that seem to disagree do not."""
    if found.limit is None or found.outlines is None:
        return []
    whole, word, sentences = found.whole, found.limit.word, []
    expected, outlined = (found.area(e) for e in (whole["over"], found.outlines["area"].iloc[0]))
    if whole["over"] > found.outlines["area"].iloc[0] == 0:
        sentences.append(
            f"About {expected} is expected to be {word} the limit, though none is outlined so: "
            "it is likely there, but the samples cannot say just where."
        )
    elif whole["over"] > found.outlines["area"].iloc[0] and expected != outlined:
        sentences.append(
            f"About {expected} is expected to be {word} the limit, though only {outlined} is "
            "outlined so: the rest is likely there, but the samples cannot say just where."
        )
    elif expected != outlined:
        sentences.append(
            f"The outline's {outlined} is more than the {expected} that is expected to be "
            f"{word} the limit, since it may take in some spots that are not."
        )
    past, outlines = found.measured[found.measured["is_past"]].geometry, found.outlines
    past = past.to_crs(outlines.crs) if past.crs and outlines.crs else past
    if count := int(np.sum(~shapely.intersects(outlines.geometry.iloc[0], past.to_numpy()))):
        sentences.append(
            f"{counted(count, 'place')} that measured {word} the limit "
            f"{'lies' if count == 1 else 'lie'} outside that outline: "
            "a measurement is sure only of its own spot, and not of the ground around it."
        )
    return sentences
