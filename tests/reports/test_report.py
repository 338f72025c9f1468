"""The validation page, read as text."""

import re

from fields import METRES, SOUTH, WEST, quick, wells


def text_of(check, **options):
    return check.report("report.html", overwrite=True, **options).read_text(encoding="utf-8")


def test_the_verdict_says_whether_and_where(model):
    assert "<h2>The intervals held.</h2>" in text_of(model.validate())
    test = wells(1500)[150:]
    test["zinc"] = model.predict(test)["prediction"]
    corner = (test.geometry.x > WEST + 750) & (test.geometry.y > SOUTH + 750)
    page = text_of(model.validate(test.assign(zinc=test["zinc"] + 99 * corner)))
    assert "held overall, but not everywhere" in page
    assert re.findall(r"fell short in the ([\w-]+)", page) == ["north-east"]
    narrow = quick(wells(), "zinc", method="gaussian", covariance=METRES)
    assert "did not hold" in text_of(narrow.validate())


def test_all_but_the_base_map_is_in_the_file(model):
    page = text_of(model.validate(), raster=model.to_raster("map.tif", resolution=50))
    assert set(re.findall(r'src="(.{11})', page)) == {"data:image/"}
    assert str(model.covariance_) in page


def test_a_test_that_failed_is_not_said_to_look_as_chance_would_have_it():
    narrow = quick(wells(), "zinc", method="gaussian", covariance=METRES)
    page = text_of(narrow.validate())
    assert "no more bunched" not in page
    assert "bound to be near its mark" not in page
