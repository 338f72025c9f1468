"""One small survey, and ways to save it and to see how it was read."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fields import Listener, wells

import geoconformal as gc
from geoconformal.common.feedback import using
from geoconformal.read.points import read_observations
from geoconformal.read.table import ReadOptions

_WELLS = wells(30)
SURVEY = pd.DataFrame({"site": [f"S{i}" for i in range(30)]}).assign(
    x=_WELLS.geometry.x.round(2),
    y=_WELLS.geometry.y.round(2),
    lon=_WELLS.to_crs(4326).geometry.x.round(6),
    lat=_WELLS.to_crs(4326).geometry.y.round(6),
    zinc=_WELLS["zinc"].round(2),
)
DEGREES, METRES = SURVEY[["lon", "lat", "zinc"]], SURVEY[["x", "y", "zinc"]]


def saved(content, name="wells.csv"):
    """The name of a file with this table, text or bytes."""
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(index=False)
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def observe(data, value="zinc", covariates=None, **options):
    """The observations, and what the user is told: warnings by code, and the summary by topic."""
    with using(listener := Listener()):
        found = read_observations(
            data, ReadOptions.checked(options | {"value": value, "covariates": covariates})
        )
    told = {notice.code: str(notice) for notice in listener.notices}
    for topic, text in (*found.schema.notes, *found.account):
        if topic not in ("rows", "joined", "reshaped"):
            told[topic] = f"{told.get(topic, '')} {text}".strip()
    return found, told


def assert_reads(data, expected, *notices, value="zinc", **options):
    """Check x, y and the values, and that just these notices were given."""
    found, given = observe(data, value, **options)
    rows = np.column_stack([found.x, found.y, found.values])
    np.testing.assert_allclose(rows, expected, rtol=0, atol=2e-6)
    assert given.keys() == {*notices}, given
    return found


def rows_of(found):
    """What a fit uses of some observations, in an order that does not depend on the file's."""
    labels = [
        np.array(each.categories)[row.astype(int)] if each.categories else row
        for each, row in zip(found.covariates, found.covariate_values, strict=True)
    ]
    columns = [found.x.round(1), found.y.round(1), *found.along, found.values, found.sides, *labels]
    return sorted(zip(*(each.tolist() for each in columns), strict=True))


def assert_same(found, expected, *codes):
    """Check that two results of `observe` have the same rows, and the first just these notices."""
    assert rows_of(found[0]) == rows_of(expected[0])
    assert found[1].keys() == {*codes}, found[1]
    return found[0]


def refusal(read, *arguments, **options):
    """The text of the error by which a call refuses its input."""
    with pytest.raises(gc.InputError) as error:
        read(*arguments, **options)
    return str(error.value)
