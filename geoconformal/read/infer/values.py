"""Inferring which column holds the values, and what they are: classes, or a quantity in a unit."""

import re
from collections import Counter
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import scipy

from geoconformal.common import checks
from geoconformal.common.arrays import Floats
from geoconformal.common.columns import as_list, few_entries, matching
from geoconformal.common.feedback import doubt, note
from geoconformal.common.text import folded, listed
from geoconformal.errors import InputError, Option
from geoconformal.geo.covariates import category_label
from geoconformal.read.cells import Decoded, read_cells
from geoconformal.read.codes import in_words, parse_codes, sure_codes
from geoconformal.read.headings import words_of
from geoconformal.read.infer.codes import are_class_codes, doubt_codes
from geoconformal.read.infer.qualifiers import companions, with_qualifiers
from geoconformal.read.measurements import cells_of, measured, units_of
from geoconformal.read.numbers import Entries, numbers_among, sample_of, without_codes
from geoconformal.read.schema import AxisColumn, Measurement
from geoconformal.read.table import Origin, Points, ReadOptions
from geoconformal.read.units import (
    Unit,
    known_unit,
    looks_like_unit,
    stated_unit,
    unit_of,
    units_in,
)
from geoconformal.survey.sampling import even_sample

_IDENTIFIER = re.compile(
    r"(.* )?(id|fid|oid|gid|uid)|nr|no|index"
    r"|(object|point|pt|site|sample|station|well|hole|plot) ?(id|no|nr|num|number|code)"
)
# What GDAL adds to every KML feature.
_KML_FIELDS = ("tessellate", "extrude", "visibility", "drawOrder")
_MOST_CLASSES = 100
# Text is taken for measurements with mistakes if this share of its entries start as numbers do.
_MEASUREMENT = re.compile(r"\W*[0-9]|(?i:n\.?d\.?|bdl|<.*|>.*|tr|trace)$")
_MOST_LIKE_MEASUREMENTS = 0.2
_UNIT_NAMES = {"unit", "units", "uom", "einheit", "unité", "unidad", "eenheid"}
_RESULT_NAMES = {"result", "value", "concentration"}
_MOST_UNITS = 40
_NAMES_DIRECTION = re.compile(r"\b(direc[ct]i\w*|\w?dir|wd|aspect|azim\w*|bearing)\b|richt[ui]ng")


def choose_value(points: Points, options: ReadOptions, axes: list[AxisColumn]) -> Any:
    """The name of the column that `value` means, or of the only one that has no other use."""
    value, taken = options.value, [name for axis in axes for name in axis.parts or [axis.name]]
    if value is None:
        value = _only_value(points, [*taken, *options.columns])
    elif value == "z" and not points.origin.has_header and len(points.names) == 3:
        value = 2
    names = [points.column(value).name, *taken]
    if len(set(names)) < len(names):
        raise InputError(f"{names[-1]!r} was named twice, among the value, the time and z.")
    return names[0]


def _only_value(points: Points, taken: list[Any]) -> Any:
    others = [e for e in points.names if e not in points.placing and not matching(taken, e)]
    z = points.places[2:]
    if z and np.nanmin(z) < np.nanmax(z) and not matching([*others, *taken], "z"):
        if not any(_is_measurement(name, points.frame[name]) for name in others):
            return "z"
        others += ["z"] * (len(others) != 1)
    if len(others) == 1 and not _is_identifier(others[0]):
        return others[0]
    choices = f": one of {', '.join(map(repr, others[:20]))}" if others else ", as an array"
    raise InputError(
        f"Say which value of {points.origin.label} to predict, with {Option('value')}{choices}."
    )


def _is_identifier(name: Any) -> bool:
    return bool(_IDENTIFIER.fullmatch(" ".join(words_of(str(name)))))


def _is_measurement(name: Any, column: pd.Series) -> bool:
    """Whether a column holds numbers that do more than tell the rows apart."""
    if _is_identifier(name) or name in _KML_FIELDS or column.isna().all():
        return False
    if column.dtype.kind not in "biuf":
        entries = Entries(column)
        if not entries.are_numbers or entries.text.empty:
            return False
        column = pd.to_numeric(entries.text, errors="coerce").astype(float)
    return not np.all(np.diff(np.sort(column.to_numpy(np.float64, na_value=np.nan))) == 1)


def infer_measurement(
    points: Points,
    options: ReadOptions,
    name: Any,
    spare: list[Any],
    like: Measurement | None = None,
) -> Measurement:
    """How to decode the values. A hold-out's are `like` those of the model's observations."""
    codes = parse_codes(options.nodata)
    column = without_codes(points.column(name), codes)
    is_named = matching(as_list(options.categorical or ()), name)
    if like.classes if like else is_named or _is_text(column, points.origin, options):
        if column.dtype.kind in "iuf" and not options.denies("nodata"):
            codes += sure_codes(numbers_among(column))
        found = class_names(without_codes(column, codes), like.classes if like else ())
        return Measurement(name, classes=found if like else _checked(found, column), codes=codes)

    limit = _given_limit(points, options.detection_limit)
    cells = cells_of(points, name, codes, limit is not None)
    if not options.denies("nodata") and (sure := sure_codes(cells.values)):
        note("codes", f"{in_words(sure)} means missing in {name!r}")
        cells = cells_of(points, name, codes := codes + sure, limit is not None)
    unit_column = _column_of_units(points, name, cells.values)
    unit = _unit(points, name, cells, unit_column, options)
    how = Measurement(name, unit, (), codes, (unit_column, None), limit=limit)
    how = with_qualifiers(points, options, how, cells, spare)
    if not isinstance(how.limit, float | None):
        limits = cells_of(points, how.limit, codes, False).values
        how = how._replace(unit_columns=(unit_column, _column_of_units(points, how.limit, limits)))
    if not options.denies("nodata"):
        values, sides, *_ = measured(points, how)
        # Codes are told before any conversion, as those are the numbers that the user sees.
        plain = np.where((sides == 0) & np.isfinite(values), cells.values, np.nan)
        doubt_codes(name, plain, points)
    return how


def _given_limit(points: Points, given: Any) -> Any:
    """`detection_limit` as a number or as a column's name. The shell gives a number as text."""
    if isinstance(given, str) and not points.has(given):
        with suppress(ValueError):
            given = float(given)
    if isinstance(given, Real):
        return checks.positive("detection_limit", given)
    return None if given is None else points.column(given).name


def class_names(column: pd.Series, known: tuple[str, ...] = ()) -> tuple[str, ...]:
    """The `known` classes and then the column's others, each in its commonest spelling."""
    spellings: dict[str, str] = {folded(name): name for name in known}
    counts: Counter[str] = Counter()
    for entry, count in column.value_counts().items():
        counts[category_label(entry)] += count
    # "None" may well be a class, so only what is empty counts as missing.
    for name in sorted((e for e in counts if e and counts[e]), key=lambda e: (-counts[e], e)):
        spellings.setdefault(folded(name), name)
    return (*known, *sorted(set(spellings.values()) - {*known}, key=_order))


def _is_text(column: pd.Series, origin: Origin, options: ReadOptions) -> bool:
    """Whether a column holds words, which no laboratory's way of writing numbers explains."""
    if column.dtype.kind != "O" or options.censored or options.detection_limit is not None:
        return False
    entries = Entries(column)
    if entries.text.empty or entries.mostly_numbers:
        return False
    # Python's own matching, since pandas hands patterns to an engine whose letters are only ASCII.
    distinct = entries.text.drop_duplicates().tolist()
    if sum(any(map(str.isalnum, each)) for each in distinct) < 2:
        return False
    like_numbers = sum(bool(_MEASUREMENT.match(each)) for each in distinct) + len(
        set(entries.values[np.isfinite(entries.values)])
    )
    if like_numbers > _MOST_LIKE_MEASUREMENTS * len(distinct):
        return False
    try:
        read_cells(column, origin)  # It may be yes and no.
    except InputError:
        return True
    return False


def _order(name: str) -> tuple[bool, float, str]:
    return not name.isdecimal(), int(name) if name.isdecimal() else 0, name


def _checked(classes: tuple[str, ...], column: pd.Series) -> tuple[str, ...]:
    name, rows = column.name, column.count()
    if len(classes) < 2:
        raise InputError(
            f"{name!r} has only the class {listed(classes)}, so there is nothing to map."
        )
    if len(classes) > min(_MOST_CLASSES, rows / 3):
        raise InputError(
            f"{name!r} has {len(classes):,} different entries in {rows:,} rows, such as "
            f"{listed(classes[:3])}. They look like identifiers, not classes. Name another "
            f"{Option('value')}, or merge them into fewer classes."
        )
    return classes


def _column_of_units(points: Points, name: Any, values: Floats) -> Any:
    """The name of the column of units that belongs to a column, if any."""
    names = points.names
    own = {f"{folded(name)}{gap}{word}" for gap in ("", " ", "_") for word in _UNIT_NAMES}
    follows = names[names.index(name) + 1 :][:1] if name in names else []
    general = names if folded(name) in _RESULT_NAMES else follows
    named = [e for e in names if folded(e) in own] + [
        e for e in general if folded(e) in _UNIT_NAMES
    ]
    for other in dict.fromkeys([*named, *follows, *names]):
        column = points.frame[other]
        if other == name or column.ndim > 1 or column.dtype.kind != "O":
            continue
        sample = sample_of(column).dropna().astype(str).str.strip()
        if not few_entries(column, _MOST_UNITS) or not any(map(looks_like_unit, sample.unique())):
            continue
        counts = (units := units_in(column))[~np.isnan(values)].value_counts()
        # A column named "unit" may as well hold rock units, and one of m and f is no lengths.
        is_unit = looks_like_unit if other in named else known_unit
        if 2 * sum(count for unit, count in counts.items() if is_unit(unit)) <= counts.sum():
            continue
        if other in named:
            return other
        if max(map(len, counts.index)) > 1 or "%" in counts.index:
            is_mixed = len(set(map(unit_of, counts.index))) > 1
            is_own = other in companions(points, name) and (is_mixed or other in follows)
            if is_own or (is_mixed and _explain_sizes(units, values)):
                return other
    return None


def _explain_sizes(units: pd.Series, values: Floats) -> bool:
    """Whether the values in each unit are about as much larger as that unit is smaller."""
    sizes = pd.Series(np.abs(values)).groupby(units.to_numpy(object)).median()
    logs = np.log10(sizes[sizes > 0])
    exponents = np.array([float(unit_of(each).size.log10()) for each in logs.index])
    return len(logs) > 1 and bool(np.ptp(logs + exponents) < np.ptp(logs) / 2)


def _unit(points: Points, name: Any, cells: Decoded, unit_column: Any, options: ReadOptions) -> str:
    """The unit of the results: the one given, else the heading's, else the rows' commonest."""
    origin, stated = points.origin, stated_unit(name, points.origin)
    units = units_of(points, name, cells, unit_column)
    has_value = ~np.isnan(cells.values)
    counts = Counter() if units is None else Counter(units[has_value].dropna().tolist())
    totals: Counter[Unit] = Counter()
    for spelling, count in counts.items():
        totals[unit_of(spelling)] += count
    spellings = sorted(counts, key=lambda e: (-totals[unit_of(e)], unit_of(e), -counts[e]))
    if len({each.kind for each in totals}) > 1:
        keep = {unit_column: spellings[0]} if unit_column else None
        cure = "Keep one" if keep else "Put them in a column of their own, and keep one"
        raise InputError(
            f"The rows of {name!r} in {origin.label} have units that cannot be converted to one "
            f"another: {listed(spellings)}. {cure} with {Option('where', keep)}."
        )
    own = spellings[0] if spellings else stated
    if units is not None and spellings:
        bare = has_value & units.isna().to_numpy()
        has_default = unit_of(stated).kind == unit_of(own).kind
        if len(totals) > 1 and bare.any() and not has_default:
            raise InputError(
                f"{origin.entry(points.column(name), int(bare.argmax()))} without a unit, but the "
                f"other rows have {listed(spellings)}. Give it one."
            )
        own = stated if has_default and (len(totals) > 1 or bare.any()) else own
    if options.unit is None:
        return own
    wanted = options.unit.strip()
    # "mg/kg dry" says more than "mg/kg", and contradicts it in nothing.
    (symbol, *remark), (other, *other_remark) = (
        unit_of(e).kind.split() or [""] for e in (own, wanted)
    )
    is_same = symbol == other and unit_of(own).size == unit_of(wanted).size
    is_same &= not (remark and other_remark)
    is_other_kind = looks_like_unit(own) and unit_of(own).kind != unit_of(wanted).kind
    if wanted and is_other_kind and not is_same:
        cure = f"Leave out {Option('unit')}, or correct the table's own"
        cure = "Convert it, or spell the unit as the observations do" if options.of else cure
        doubt(
            f"{name!r} of {origin.label} is in {own}, which cannot be converted to {wanted}. "
            f"{cure}."
        )
    return str(wanted or own)


def doubt_kind_of_value(
    points: Points, options: ReadOptions, how: Measurement, values: Floats
) -> None:
    """Refuse numbers that cannot be kriged as they are: codes of classes, and directions."""
    if how.unit and not re.match("°$|deg(ree)?s?($|_?t)", folded(how.unit)):
        return
    if options.categorical is None and are_class_codes(points, values):
        codes = in_words(np.unique(values[np.isfinite(values)])[:4])
        doubt(
            f"{how.name!r} has only a few whole numbers, such as {codes}, which seem to be in no "
            f"order. If they are codes of classes, give {Option('categorical', [how.name])}, and "
            f"if they are amounts, {Option('categorical', [])}."
        )
    elif _wrap_round(points, how.name, values):
        doubt(
            f"{how.name!r} seems to hold directions in degrees, and halfway between 350 and 10 "
            "would lie 180. Krige the sine and the cosine instead, each times any speed, and take "
            "the direction from those. If they are no directions, give their "
            f"{Option('unit', 'mm')} or the like."
        )


def _wrap_round(points: Points, name: Any, values: Floats) -> bool:
    """Whether the values are degrees round a circle, with some on each side of where it closes."""
    rows = even_sample(len(values), 2000)
    if len(rows := rows[np.isfinite(values[rows])]) < 5:
        return False
    low, high = np.nanmin(values), np.nanmax(values)
    start = 0 if low >= 0 else -180
    if high - low < 270 or low < start or high > start + 360:
        return False
    if _NAMES_DIRECTION.search(" ".join(words_of(str(name)))):
        return True
    if np.sum(values[rows] > start + 300) < max(4, len(rows) / 50):  # A peak or two of a skew.
        return False
    places = np.column_stack([points.x[rows], points.y[rows]])
    steps = np.abs(
        values[rows][scipy.spatial.KDTree(places).query(places, 5)[1]] - values[rows, None]
    )
    # Between neighbours, a quantity more often changes by half of its range than by all of it.
    across, between = np.sum(steps > 300), np.sum((steps > 120) & (steps < 240))
    return bool(len(np.unique(values[rows])) >= 8 and across >= max(6, 2 * between))
