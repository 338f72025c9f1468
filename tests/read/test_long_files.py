"""Long text files, whose measurements are parsed straight to floats, read as short ones are."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import geoconformal as gc
from geoconformal.read.formats import delimited as text
from geoconformal.read.points import read_observations
from geoconformal.read.table import ReadOptions

ROWS = 600
RANDOM = np.random.default_rng(0).random((4, ROWS))
TABLE = pd.DataFrame(
    {
        "x": (500_000 + 900 * RANDOM[0]).round(2),
        "y": (5_500_000 + 900 * RANDOM[1]).round(2),
        "zinc": (40 * RANDOM[2]).round(3),
        "id": [f"{k // 30 + 1}.{k % 30 + 1}" for k in range(ROWS)],
        "code": [f"0{k}.25" for k in range(ROWS)],
    }
)


def both_ways(content, monkeypatch, **options):
    """The table, the values and the warnings, or the error: as a long file, then as a short one."""
    Path("a.csv").write_text(content)
    for least in (0, np.inf):
        monkeypatch.setattr(text, "_LONG_FILE", least)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                found = read_observations("a.csv", ReadOptions(value="zinc", crs=32632, **options))
            except gc.InputError as error:
                yield str(error)
                continue
        table = found.table.to_csv(), found.table.dtypes.tolist()
        yield *table, found.values.tolist(), [str(each.message) for each in caught]


@pytest.mark.parametrize(
    "dialect", [{}, {"sep": ";", "decimal": ","}, {"sep": " "}, {"quoting": 1}]
)
@pytest.mark.parametrize("late", [1.5, None, "NA", "<0.5", "1 250", "other mark", "-9999", "inf"])
def test_a_late_odd_cell_is_read_as_in_a_short_file(dialect, late, monkeypatch):
    table = TABLE.astype({"zinc": object})
    table.loc[500, "zinc"] = late
    mark = dialect.get("decimal", ".")
    table["zinc"] = [e if e is None else str(e).replace(".", mark) for e in table["zinc"]]
    content = table.to_csv(index=False, **dialect).replace(
        "other mark", "1.25" if mark == "," else '"1,25"'
    )
    long, short = both_ways(content, monkeypatch)
    assert long == short


@pytest.mark.parametrize("ending", ["", "Mean,,20.5,,\n", "# done\n", "\n\n", "1,2,3,4,5,6\n"])
@pytest.mark.parametrize("decimal", [None, ".", ","])
def test_an_ending_is_read_as_in_a_short_file(ending, decimal, monkeypatch):
    long, short = both_ways(TABLE.to_csv(index=False) + ending, monkeypatch, decimal=decimal)
    assert long == short


def test_only_measurements_skip_the_text(monkeypatch):
    parse, seen = text._parse, []  # noqa: SLF001
    monkeypatch.setattr(text, "_parse", lambda *given: seen.append(given[2]) or parse(*given))
    (table, *_), _ = both_ways(TABLE.to_csv(index=False), monkeypatch)
    assert seen == [{0: ".", 1: ".", 2: "."}, {}]
    assert ",1.10,09.25" in table
