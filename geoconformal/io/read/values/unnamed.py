"""Warnings of columns that qualify the values but were not named: flags, and detection limits."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.common.feedback import notify
from geoconformal.common.text import counted, listed
from geoconformal.core.sampling import even_sample
from geoconformal.io.read.coordinates.headings import words_of
from geoconformal.io.read.points import Points
from geoconformal.io.read.table.numbers import MISSING, numbers_if_any
from geoconformal.io.read.table.selection import few_entries, folded, format_entry, matching
from geoconformal.io.read.values.companions import companions
from geoconformal.io.read.values.qualifiers import FALSE, TRUE, meaning_of
from geoconformal.notices import Option

_NAMES_LIMIT = re.compile(
    r"\b([mpr]?[dqr]l|lo[dqr]|l[dq]|nwg|bg|(det|rep|quant)\w* ?lim\w*"
    r"|lim\w* (de |di )?(det|quant|cuant|rilev)\w*"
    r"|(nachweis|bestimmungs|detectie|rapportage)gren[sz]e?)\b"
)
_NAMES_FLAGS = re.compile(r"\b(cen[sz]\w*|no[nt] ?detect\w*|bdl|below (lo[dq]|m?dl|detection))\b")
_MOST_FLAGS = 15
_ROWS_JUDGED = 20_000


def check_unnamed_qualifiers(
    points: Points, name: Any, values: Floats, sides: Ints, named: list[str]
) -> None:
    """Warn of a column that seems to mark detection limits among values that were used as they are.

    The evidence is either a laboratory's marks beside the values, or in any language, an entry
    whose rows pile up on a few low values.
    """
    for other, is_own in _other_columns(points, name, named):
        if not few_entries(column := points.table[other], _MOST_FLAGS):
            continue
        codes, distinct = pd.factorize(column)
        if len(distinct) > 2 * _MOST_FLAGS:
            continue
        words = [folded(format_entry(each)) for each in distinct]
        marks = _marks(words, -1 in codes) if is_own and column.dtype.kind == "O" else []
        is_yes_or_no = set(words) <= TRUE | FALSE
        if is_yes_or_no and is_own and _NAMES_FLAGS.search(" ".join(words_of(str(other)))):
            marks = [k for k, word in enumerate(words) if word in TRUE]
        if not marks and (column.dtype.kind == "O" or is_yes_or_no):
            rows = even_sample(len(values), _ROWS_JUDGED)
            rows = rows[sides[rows] == 0]
            marks = [k for k in range(len(words)) if _pile_up(values[rows], codes[rows] == k)]
        if count := int(np.sum(np.isin(codes, marks) & (sides == 0))):
            notify(
                "qualifiers-unused",
                f"{other!r} marks {counted(count, 'row')} with {listed(distinct[marks])}, as if "
                f"{name!r} were not measured there, but it was not used. If it holds qualifiers, "
                "give ",
                Option("censored", other),
                ".",
                public=f"A column that was not used marks {counted(count, 'row')} as if {name!r} "
                "were not measured there.",
            )
            return


def check_unnamed_limits(
    points: Points, name: Any, values: Floats, sides: Ints, named: list[str]
) -> None:
    """Warn of a column of detection limits beside values that are 0, empty or equal to them."""
    if sides.any():
        return
    for other, is_own in _other_columns(points, name, named):
        column = points.table[other]
        is_named = bool(_NAMES_LIMIT.search(" ".join(words_of(str(other)))))
        is_named &= is_own or not few_entries(column, _MOST_FLAGS)
        if not is_named and not (is_own and few_entries(column, _MOST_FLAGS)):
            continue
        if (limits := numbers_if_any(column, points.origin)) is None:
            continue
        for what, rows in (
            ("0", values == 0),
            ("empty", np.isnan(values) & is_named),
            ("the limit", values == limits),
            ("half the limit", values == limits / 2),
        ):
            count = int(np.sum(rows & (limits > 0)))
            least = 1 if is_named and what == "0" else max(3, 0.03 * len(values))
            if count >= least and _stop_at(values[~rows], limits[~rows], is_named):
                notify(
                    "limits-unused",
                    f"{name!r} is {what} in {counted(count, 'row')}, and {other!r} seems to hold "
                    "detection limits, which were not used. If those rows are non-detects, ",
                    *(
                        ("give ", Option("detection_limit", other))
                        if what in ("0", "empty")
                        else ("write them as in <0.1, or mark them with ", Option("censored"))
                    ),
                    ".",
                    public=f"{name!r} is {what} in {counted(count, 'row')}, beside a column that "
                    "seems to hold detection limits, which were not used.",
                )
                return


def _other_columns(points: Points, name: Any, named: list[str]) -> Iterator[tuple[Any, bool]]:
    """The columns without a use, and whether each belongs to the values. Those come first."""
    used, names = {name, *points.columns, *points.parts}, points.attributes
    others = [e for e in names if e not in used and names.count(e) == 1 and not matching(named, e)]
    own = companions(points, name) if others else []
    for other in sorted(others, key=lambda each: each not in own):
        yield other, other in own


def _marks(words: list[str], has_blanks: bool) -> list[int]:
    """Which entries say that a value is no measurement, if the column is one of qualifiers."""
    has_blanks |= any(word in MISSING for word in words)
    meanings = {k: meaning_of(word) for k, word in enumerate(words) if word not in MISSING}
    marks = [k for k, meaning in meanings.items() if meaning]
    known = sum(each is not None for each in meanings.values())
    # U and R may be urban and rural, and ND a state; but then every row has an entry.
    is_sure = any(re.search(r"[<>≤]|detect|^u?j$|^=$", words[k]) for k in meanings)
    return marks if 2 * known > len(meanings) and (has_blanks or is_sure) else []


def _pile_up(values: Floats, marked: Bools) -> bool:
    """Whether the marked values sit on a few low numbers, as limits do, and the others do not."""
    own, rest = (values[rows & np.isfinite(values)] for rows in (marked, ~marked))
    if len(own) < 4:
        return False
    piles, (others, counts) = np.unique(own), np.unique(rest, return_counts=True)
    if len(others) < 10 or piles[0] <= 0 or np.median(own) >= np.median(rest):
        return False
    return bool(
        len(own) / len(piles) >= 4 * counts[:8].mean() and np.isin(rest, piles).mean() < 0.1
    )


def _stop_at(values: Floats, limits: Floats, is_named: bool) -> bool:
    """Whether measured values reach down to these limits, and hardly any lies below its own."""
    usable = (values > 0) & (limits > 0)
    if is_named:
        return not usable.any() or bool(np.mean(values[usable] < limits[usable]) < 0.25)
    if usable.sum() < 10 or np.any(limits <= 0):
        return False
    # Counts start at 1, and rounded amounts at their step, whatever column lies beside them.
    step = np.diff(np.unique(values[usable])).min(initial=np.inf)
    ratios = values[usable] / limits[usable]
    return bool(limits[usable].min() > 3 * step and 1 <= ratios.min() < 2)
