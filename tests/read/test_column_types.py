"""What pandas, pyarrow and Excel make of a column must not change how it is read."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from tables import METRES, assert_same, observe

import geoconformal as gc


def workbook(table):
    book = openpyxl.Workbook()
    for row in [table.columns, *table.itertuples(index=False)]:
        book.active.append(list(row))
    return book


@pytest.mark.parametrize("backend", ["pyarrow", "numpy_nullable"])
def test_other_backends_give_the_plain_frames_rows(backend):
    table = METRES.assign(
        unit=np.resize(["mg/kg", "mg/kg", "ug/kg"], 30),
        flag=np.resize(["U", None, None, None, None], 30),
        soil=np.resize(["clay", "sand"], 30),
        date=pd.date_range("2021-01-01", periods=30, tz="CET"),
    )
    options = {"covariates": ["soil"], "censored": "flag", "time": "date"}
    plain = observe(table, **options)
    assert "converted" in plain[1]
    assert_same(observe(table.convert_dtypes(dtype_backend=backend), **options), plain, *plain[1])


@pytest.mark.parametrize(
    "names", [("clay", "peat", "sand"), ("глина", "песок", "торф"), ("泥炭", "砂", "粘土")]
)
def test_words_in_any_alphabet_are_classes(names):
    assert observe(METRES.assign(zinc=np.resize(names, 30)))[0].classes == names


def test_an_error_in_a_cell_is_refused_and_a_far_cell_in_another_sheet_is_not():
    book = workbook(METRES)
    solver = book.create_sheet("solver")
    solver["A1"] = solver["XFD1048550"] = 1
    book.save("lab.xlsx")
    assert len(observe("lab.xlsx", layer="Sheet")[0]) == 30
    book.active["C5"] = "#DIV/0!"
    book.save("lab.xlsx")
    with pytest.raises(gc.InputError, match="'#DIV/0!' in row 5"):
        observe("lab.xlsx", layer="Sheet")


def test_hour_24_in_a_workbook_is_the_next_midnight():
    hours = np.resize([22, 23, 24], 30)
    book = workbook(METRES.assign(date=datetime.date(1970, 1, 2), hour=hours / 24))
    for cell in book.active["E"][1:]:
        cell.number_format = "hh:mm"
    book.save("hours.xlsx")
    np.testing.assert_allclose(
        observe("hours.xlsx", time=["date", "hour"])[0].along[0], 1 + hours / 24
    )
