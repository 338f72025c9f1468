"""The unit of the values: where it is found, and where it is shown."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import rioxarray
from click.testing import CliRunner
from fields import UTM, allow, quick, wells, write_raster
from matplotlib import pyplot

import geoconformal as gc
from geoconformal.cli.commands import main
from geoconformal.model import fitted_state

pytestmark = allow("unsupported")


def unit(*data, **options):
    return fitted_state(quick(*data, **options)).observations.unit


@pytest.mark.parametrize(
    ("value", "others", "expected"),
    [
        ("zinc (mg/kg)", {}, "mg/kg"),
        ("zinc [%]", {}, "%"),
        ("zinc (total)", {}, ""),
        ("zinc", {"unit": "µg/L"}, "µg/L"),
        ("zinc", {"unit": ["ug/l", "µg/L"] * 75}, "ug/l"),
        ("zinc", {"lead": 1, "Zinc_Units": "ppm"}, "ppm"),
        ("zinc", {"lead": 1, "unit": "ppm"}, ""),
        ("Result", {"flag": "", "Units": "mg/kg dry"}, "mg/kg dry"),
        ("zinc", {"unit": ["Chalk", "Gault"] * 75}, ""),
    ],
)
def test_a_tables_unit_is_found_only_where_it_is_plainly_the_values(value, others, expected):
    table = wells().get_coordinates().assign(**{value: wells()["zinc"]}, **others)
    assert unit(table, value, crs=UTM) == expected
    assert unit(table, value, crs=UTM, unit=expected or "t/ha") == (expected or "t/ha")


def test_rows_in_different_units_are_converted():
    table = wells().assign(unit=["mg/kg"] * 140 + ["µg/kg"] * 10)
    table.loc[140:, "zinc"] *= 1000
    assert unit(table, "zinc") == "mg/kg"
    assert unit(table, "zinc", where={"unit": "mg/kg"}) == "mg/kg"


def test_a_row_of_units_a_raster_and_an_array_state_theirs():
    lines = wells().get_coordinates().assign(zinc=wells()["zinc"]).to_csv(index=False).split()
    Path("wells.csv").write_text("\n".join([lines[0], "m,m,(ppm)", *lines[1:]]))
    assert unit("wells.csv", "zinc", crs=UTM) == "ppm"
    write_raster("heat.tif", np.add.outer(np.arange(9.0), np.arange(9.0)), units=["K"])
    array = rioxarray.open_rasterio("heat.tif").squeeze("band", drop=True).rename("heat")
    assert unit("heat.tif") == unit(array) == unit(array[[0, 1, 2, 4, 7]]) == "K"


def test_the_unit_is_stored_and_labels_every_output():
    model = gc.load(quick(wells(), "zinc", unit="µg/L").save("model"))
    assert "µg/L" in model.summary()
    with rasterio.open(model.to_raster("map.tif", resolution=50, extras=["distance"])) as dataset:
        assert dataset.units == ("µg/L",) * 4 + ("m",)
    assert model.to_xarray(resolution=50)["upper"].attrs["units"] == "µg/L"
    gc.write_points(model.predict(wells(9)), "points.fgb")
    assert all("µg/L" in Path(name).read_text("utf-8") for name in ("map.qml", "points.qml"))
    zones = model.zonal_mean(wells(3).buffer(50))
    for ax in (gc.plot_width("map.tif"), gc.plot_width(zones), gc.plot_bounds("map.tif")[2]):
        assert ax.child_axes[0].get_ylabel().endswith(" (µg/L)")
    assert model.plausibility(wells(1)).plot().get_xlabel() == "zinc (µg/L)"
    pyplot.close("all")
    check = model.validate(wells(30, seed=1))
    assert "µg/L" in str(check)
    assert "Mean width (µg/L)" in check.report("report.html").read_text("utf-8")


def test_the_shell_takes_a_unit_and_python_refuses_one_that_is_no_text():
    wells().to_file("wells.gpkg")
    assert " ppm" in CliRunner().invoke(main, "validate wells.gpkg --unit ppm").stdout
    with pytest.raises(gc.InputError, match="is text such as"):
        quick(wells(), "zinc", unit=1)
