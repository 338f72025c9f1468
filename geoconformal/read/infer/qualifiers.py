"""Inferring which values are detection limits, from a column of qualifiers or one of limits."""

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Bools, Floats
from geoconformal.common.columns import few_entries
from geoconformal.common.feedback import doubt, note
from geoconformal.common.text import counted, folded, listed
from geoconformal.errors import Option
from geoconformal.read.cells import MEASURED, NO, YES, Decoded, meaning_of
from geoconformal.read.headings import words_of
from geoconformal.read.measurements import cells_of
from geoconformal.read.numbers import MISSING, Entries, numbers_among, sample_of
from geoconformal.read.schema import BELOW, Measurement
from geoconformal.read.table import Points, ReadOptions
from geoconformal.survey.sampling import even_sample

_NAMES_LIMIT = re.compile(
    r"\b([mpr]?[dqr]l|lo[dqr]|l[dq]|nwg|bg|(det|rep|quant)\w* ?lim\w*"
    r"|lim\w* (de |di )?(det|quant|cuant|rilev)\w*"
    r"|(nachweis|bestimmungs|detectie|rapportage)gren[sz]e?)\b"
)
_NAMES_QUALIFIERS = re.compile(r"qual|flag|remark|\bq\b|cen[sz]|prefix")
_NAMES_NON_DETECTS = re.compile(r"\b(cen[sz]\w*|no[nt] ?detect\w*|nd|bdl|below \w+)\b")
_MOST_FLAGS, _ROWS_JUDGED = 15, 20_000


def with_qualifiers(
    points: Points, options: ReadOptions, how: Measurement, cells: Decoded, spare: list[Any]
) -> Measurement:
    """The measurement with its column of qualifiers, and with what is written for a non-detect."""
    spare = [] if options.denies("censored") else spare
    own = companions(points, how.name) if spare else []
    spare = sorted(spare, key=lambda name: name not in own)
    values = np.where(cells.marks == MEASURED, cells.values, np.nan)
    if options.censored is not None and not options.denies("censored"):
        flags = points.column(options.censored)
        return how._replace(flags=flags.name, below=_entries_below(flags, values))
    for name in spare:
        if _holds_qualifiers(points.column(name), how.name, values, name in own):
            note("qualifiers", f"{name!r} holds those of {how.name!r}")
            return how._replace(flags=name, below=_entries_below(points.column(name), values))

    if how.limit is not None:
        is_column = not isinstance(how.limit, float)
        limits = cells_of(points, how.limit, how.codes, False).values if is_column else how.limit
        # An empty cell is missing where other non-detects are written out, or if none can be near.
        are_written = np.any((values == 0) | (values == -limits) | (cells.marks == BELOW))
        if is_column and not are_written and _least_ratio(values, limits) < 3:
            return how._replace(stand_ins=(np.nan,))
        return how._replace(stand_ins=(0, -1))
    for name in () if cells.marks.any() else spare:
        if stand_ins := _stand_ins(points.column(name), how.name, values, name in own):
            note("qualifiers", f"{name!r} holds the detection limits of {how.name!r}")
            return how._replace(limit=name, stand_ins=stand_ins)
    return how


def _rows_by_entry(column: pd.Series) -> dict[str, Bools]:
    """The rows of each entry of a column, in lower case. A missing one is empty."""
    codes, distinct = pd.factorize(column)
    words = np.array([*map(folded, distinct), ""], object)
    return {word: (words == word)[codes] for word in set(words[np.unique(codes)])}


def _entries_below(flags: pd.Series, values: Floats) -> tuple[str, ...]:
    """The entries of a column of flags that mean a non-detect, unless they are the usual ones."""
    if not few_entries(flags, _MOST_FLAGS):
        return ()
    rows = _rows_by_entry(flags)
    if not rows.keys() <= YES | NO:
        # Of two words in any language, one may be that of the values which pile up on a limit.
        piled = [word for word in rows if _pile_up(values, rows[word])]
        is_foreign = any(word not in YES | NO and meaning_of(word) is None for word in rows)
        return tuple(piled) if is_foreign and len(rows) == 2 and len(piled) == 1 else ()
    yes = np.any([np.zeros(len(values), bool), *(rows[word] for word in rows.keys() & YES)], axis=0)
    marked, others = values[yes & (values > 0)], values[~yes & (values > 0)]
    if yes.all() or not len(marked) or _pile_up(values, yes, low=False):
        return ()
    heading = " ".join(words_of(str(flags.name)))
    says_detected = "dete" in heading and not _NAMES_NON_DETECTS.search(heading)
    are_higher = not len(others) or np.median(marked) > np.median(others)
    if are_higher and (says_detected or _pile_up(values, ~yes)):
        note("qualifiers", f"{flags.name!r} marks the values that were detected")
        return tuple(sorted(rows.keys() - YES))
    if are_higher and yes.mean() > 0.3 and not _NAMES_NON_DETECTS.search(heading):
        doubt(
            f"The values that {flags.name!r} marks as below a detection limit are mostly higher "
            f"than the others. If it marks those that were detected, give {Option('censored')} its "
            "opposite. If it is right, write < in place of its yes."
        )
    return ()


def _holds_qualifiers(column: pd.Series, name: Any, values: Floats, is_own: bool) -> bool:
    """Whether a column that was not named marks detection limits among the values.

    The evidence is a laboratory's marks beside the values, or in any language, an entry whose rows
    pile up on a few low values. One alone leaves a doubt: U and R may be urban and rural.
    """
    if not few_entries(column, _MOST_FLAGS) or column.dtype.kind not in "Obiu":
        return False
    sample = even_sample(len(values), _ROWS_JUDGED)
    rows, values = _rows_by_entry(column.iloc[sample]), values[sample]
    heading, is_yes_or_no = " ".join(words_of(str(column.name))), rows.keys() <= YES | NO
    if column.dtype.kind != "O" and not is_yes_or_no:
        return False
    piled = [word for word in rows if _pile_up(values, rows[word])]
    meanings = {word: meaning_of(word) for word in rows if word not in MISSING}
    marks = [word for word, meaning in meanings.items() if meaning]
    if 2 * sum(each is not None for each in meanings.values()) <= len(meanings):
        marks = []
    is_named = is_own and _NAMES_QUALIFIERS.search(heading)
    has_signs = is_own and any(re.search(r"[<>≤]|detect|^u?j$|^=$", word) for word in meanings)
    if is_yes_or_no and is_own and _NAMES_NON_DETECTS.search(heading) and rows.keys() & YES:
        return True
    if (marks and (is_named or has_signs or {*piled} & {*marks})) or (piled and "dete" in heading):
        return True
    is_sparse = sum(rows[word].mean() for word in rows.keys() & {*MISSING}) > 0.3
    if found := piled or (marks if is_own and is_sparse else []):
        count = counted(sum(int(rows[word].sum()) for word in found), "row")
        doubt(
            f"{column.name!r} marks {count} with {listed(found)}, as if {name!r} were not measured "
            f"there. If it holds qualifiers, give {Option('censored', column.name)}, and otherwise "
            f"{Option('censored', [])}."
        )
    return False


def _pile_up(values: Floats, marked: Bools, low: bool = True) -> bool:
    """Whether the marked values sit on a few numbers, as limits do, and the others do not."""
    own, rest = (values[rows & np.isfinite(values)] for rows in (marked, ~marked))
    if len(own) < 4:
        return False
    piles, (others, counts) = np.unique(own), np.unique(rest, return_counts=True)
    if len(others) < 10 or piles[0] <= 0 or (low and np.median(own) >= np.median(rest)):
        return False
    is_piled = len(own) / len(piles) >= 4 * counts[:8].mean()
    return bool(is_piled and np.isin(rest, piles).mean() < 0.1)


def _stand_ins(column: pd.Series, name: Any, values: Floats, is_own: bool) -> tuple[float, ...]:
    """The multiples of a column that are written for non-detects, if it holds detection limits.

    The evidence is that the other values reach down to it, and stop there.
    """
    words, is_few = " ".join(words_of(str(column.name))), few_entries(column, _MOST_FLAGS)
    is_named = bool(_NAMES_LIMIT.search(words))
    # Limits that vary belong to no column by their place, but RL is also a reduced level.
    if not ((is_own and is_few) or (is_named and not is_few and len(words) > 2)):
        return ()
    limits = np.nan_to_num(numbers_among(column), nan=np.nan, posinf=np.nan, neginf=np.nan)
    for multiple, what in ((0, "0"), (1, "the limit"), (0.5, "half the limit"), (np.nan, "empty")):
        rows = (np.isnan(values) if what == "empty" else values == multiple * limits) & (limits > 0)
        if rows.sum() < (1 if is_named and what == "0" else max(3, 0.03 * len(values))):
            continue
        others, ratio = values[~rows & (values > 0)], _least_ratio(values[~rows], limits[~rows])
        if is_named and ratio < 3 and np.mean(others < limits[~rows & (values > 0)]) < 0.25:
            if what != "empty":
                return (multiple,)
        else:
            # Counts start at 1, and rounded amounts at their step, whatever lies beside them.
            step = np.diff(np.unique(others)).min(initial=np.inf)
            is_above_step = len(others) >= 10 and np.nanmin(limits) > 3 * step
            if what == "empty" or not (is_above_step and 1 <= ratio < 2):
                continue
        is_bare = what in ("0", "empty")
        cure = f"give {Option('detection_limit', column.name)}" if is_bare else "write < in them"
        doubt(
            f"{name!r} is {what} in {counted(int(rows.sum()), 'row')}, and {column.name!r} seems "
            f"to hold detection limits. If those rows are non-detects, {cure}, and otherwise give "
            f"{Option('censored', [])}."
        )
        break
    return ()


def _least_ratio(values: Floats, limits: Any) -> float:
    """How near the measured values come to their detection limits."""
    usable = (values > 0) & (limits > 0)
    ratios = np.divide(values, limits, where=usable, out=np.full(len(values), np.inf))
    return float(ratios.min(initial=np.inf))


def companions(points: Points, name: Any) -> list[Any]:
    """The columns that belong to this one, and not to another column of measurements.

    A column belongs to the measurement whose name is in its heading; else to the nearest on its
    left; else to the first. Coordinates are no measurements.
    """
    names = [each for each, count in Counter(points.names).items() if count == 1]
    if name not in names:
        return []
    placing = set(points.placing)
    measured = [e for e in names if e == name or (e not in placing and _varies(points.frame[e]))]
    words = {each: set(words_of(str(each))) for each in names}
    found, nearest = [], measured[0]
    for other in names:
        if other in measured:
            nearest = other
        elif other not in placing:
            naming = [each for each in measured if words[each] and words[each] <= words[other]]
            if max(naming, key=lambda each: len(words[each]), default=nearest) == name:
                found.append(other)
    return found


def _varies(column: pd.Series) -> bool:
    """Whether a column holds numbers that vary as measurements do, and do not just count rows."""
    sample = sample_of(column).dropna()
    if column.dtype.kind not in "iufO" or few_entries(sample, min(12, len(sample) // 3)):
        return False
    if column.dtype.kind == "O":
        return Entries(sample.astype(str).str.lstrip("<> ")).mostly_numbers
    return not (column.dtype.kind != "f" and sample.is_monotonic_increasing)
