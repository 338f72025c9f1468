"""Notices, progress and cancelling."""

import json
import pickle
import signal
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner
from fields import UTM, Listener, allow, quick, wells

import geoconformal as gc
from geoconformal.cli.commands import main
from geoconformal.cli.flags import format_flag
from geoconformal.common.feedback import using
from geoconformal.errors import CancelledError, Option
from geoconformal.predict.tiles import MapJob


def file_with_a_gap():
    table = wells().get_coordinates().assign(zinc=wells()["zinc"].where(wells().index > 0))
    table.to_csv("wells.csv", index=False)
    return "wells.csv"


def test_a_notice_has_a_code_and_names_the_option_that_mends_it():
    data = wells()
    with using(listener := Listener()):
        quick(data, (data["zinc"] - 50).abs()).predict(wells(50, seed=1))
    (notice,) = (each for each in listener.notices if each.code == "negative-bounds")
    assert notice.options == [Option("limits", (0, None))]
    assert str(notice).endswith("set limits=(0, None).")
    assert notice.format(format_flag).endswith("set --limits 0 none.")


def test_a_notice_from_deep_in_a_reader_reaches_every_output():
    with pytest.warns(gc.GeoconformalWarning, match="Dropped 1 of 150"):
        model = quick(file_with_a_gap(), "zinc", crs=UTM)
    assert "Dropped 1 of 150" in model.summary()
    assert "Dropped 1 of 150" in gc.load(model.save("model")).summary()
    assert "Dropped 1 of 150" in model.validate().report("report.html").read_text()
    for command in ("validate wells.csv", "fit wells.csv other.model"):
        line = f"{command} --value zinc --crs {UTM} --json"
        printed = json.loads(CliRunner().invoke(main, line.split()).stdout)
        assert "Dropped 1 of 150" in printed["notes"][0]
        assert printed["notices"][0]["code"] == "rows-dropped"


def test_the_code_follows_the_message_but_stays_out_of_summaries_and_json():
    with pytest.warns(gc.GeoconformalWarning) as caught:
        model = quick(file_with_a_gap(), "zinc", crs=UTM)
    (warning,) = (each.message for each in caught)
    assert str(warning) == f"{warning.notice} [rows-dropped]"
    result = CliRunner().invoke(main, f"fit wells.csv model --value zinc --crs {UTM} --json")
    (notice,) = json.loads(result.stdout)["notices"]
    assert f"Warning: {notice['text']} [rows-dropped]" in result.stderr.splitlines()
    assert "[rows-dropped]" not in model.summary() + result.stdout


@allow("unsupported")
def test_a_holdouts_notices_reach_the_report(model):
    holdout = wells(40, seed=1)
    holdout.loc[3, "zinc"] = None
    with pytest.warns(gc.GeoconformalWarning, match="Dropped 1 of 40"):
        check = model.validate(holdout)
    assert "Dropped 1 of 40" in check.report("report.html").read_text()


@pytest.mark.parametrize("folder", ["level=2", "x=1  y=2", "overwrite=True"])
def test_the_shell_leaves_users_text_as_it_is(folder):
    Path(folder).mkdir()
    path = str(Path(folder, "wells.csv"))
    result = CliRunner().invoke(main, ["validate", path])
    assert result.stderr == f"Error: There is no file {path}. Check the path.\n"


def test_errors_keep_their_notice_through_a_pickle(model):
    with pytest.raises(FileExistsError) as caught:
        model.save(model.save("model"))
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (type(copy), str(copy)) == (gc.OutputExistsError, str(caught.value))
    assert copy.notice.options == [Option("overwrite", True)]


@pytest.mark.parametrize(
    ("method", "unit"),
    [("adaptive", "hole size"), ("slscp", "bandwidth"), ("gscp", "fitting step")],
)
def test_fitting_reports_progress_and_can_be_cancelled(method, unit):
    model = gc.ConformalKriging(method)
    with using(Listener(cancel_at=unit)), pytest.raises(CancelledError):
        model.fit(wells(), "zinc")
    with pytest.raises(gc.NotFittedError):
        model.summary()


@allow("unsupported")
def test_folds_show_as_one_loop(model):
    with using(listener := Listener()):
        model.validate(block_size=300)
    assert listener.units == ["fold"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_terminated_command_leaves_nothing_behind(model, monkeypatch):
    model.save("model")
    tile = MapJob.tile

    def terminate(job, window):
        signal.raise_signal(signal.SIGTERM)
        return tile(job, window)

    monkeypatch.setattr(MapJob, "tile", terminate)
    result = CliRunner().invoke(main, "raster model map.tif --res 1 --threads 1")
    assert (result.exit_code, result.stderr) == (143, "Cancelled.\n")
    assert [path.name for path in Path().iterdir()] == ["model"]
