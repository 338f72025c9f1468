"""Conditions of `where` that leave rows out."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from fields import quick
from tables import assert_same, observe, rows_of

import geoconformal as gc
from geoconformal.cli.commands import main
from geoconformal.cli.flags import format_flag
from geoconformal.errors import Option
from geoconformal.model import fitted_state
from geoconformal.read.points import read_holdout


def survey():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(0, 900, (60, 3)).round(1), columns=["x", "y", "zinc"])
    table["zinc"] = (table["x"] + table["zinc"] / 9).round(1)
    table["station"] = [None, *(f"A{k % 20}" for k in range(59))]
    return table.assign(date=(np.datetime64("2021-03-02") + np.arange(60)).astype(str))


@pytest.mark.parametrize(
    ("where", "query"),
    [
        ({"station !=": ["A7", "a2"]}, "station not in ['A7', 'A2']"),
        ({"Station!=": None}, "station.notna()"),
        ({"date !=": "2021-04"}, "date < '2021-04'"),
        ({"x !=": slice(100, 300), "date": "2021-04"}, "~x.between(100, 300) and date > '2021-04'"),
        ({"date": "2021-03", "date !=": "2021-03-05"}, "date < '2021-04' and date != '2021-03-05'"),
    ],
)
def test_the_other_rows_are_read(where, query):
    assert_same(observe(survey(), "zinc", where=where), observe(survey().query(query), "zinc"))


def test_a_mistyped_entry_is_refused_and_another_spelling_counts():
    with pytest.raises(gc.InputError, match="no entry 'A77'"):
        observe(survey(), "zinc", where={"station !=": "A77"})
    table = survey()
    table.loc[0, "station"] = "a7"
    assert (
        len(observe(table, "zinc", where={"station !=": "A7"})[0])
        == (~table["station"].isin(["a7", "A7"])).sum()
    )


def test_a_column_of_the_sites_can_leave_results_out():
    sites = survey().assign(station=[f"W{k}" for k in range(60)], owner=["a", "b", "c"] * 20)
    results, places = sites[["station", "zinc"]], sites[["station", "x", "y", "owner"]]
    found = observe(results, "zinc", sites=places, where={"owner !=": "b"})
    assert_same(found, observe(sites[sites["owner"] != "b"], "zinc"))


def test_a_saved_model_leaves_the_same_out_of_a_holdout_that_may_lack_it():
    model = gc.load(quick(survey(), "zinc", where={"station !=": "A7"}).save("saved.model"))
    known = fitted_state(model).observations
    assert "station is not A7" in model.summary()
    assert known.title == "zinc"
    for holdout in (survey(), survey().query("station != 'A7'")):
        assert rows_of(read_holdout(holdout, None, known, {})) == rows_of(known)


@pytest.mark.parametrize(("name", "count"), [("kind", 40), ("kind!", 20), ("kind!=", 20)])
def test_a_real_column_wins_in_python_and_the_shell(name, count):
    survey().assign(**{name: ["a", "b", "c"] * 20}).to_csv("survey.csv", index=False)
    assert len(observe("survey.csv", "zinc", where={"kind!=": "a"})[0]) == count
    flag = format_flag(Option("where", {"kind !=": ["a"]}))
    assert flag == "--where kind!=a"
    result = CliRunner().invoke(main, f"fit survey.csv a.model --value zinc {flag}")
    assert result.exit_code == 0, result.output
    assert f"{count} observations" in gc.load("a.model").summary()
