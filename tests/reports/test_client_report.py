"""The page for a client, and the commands and figures for its answers."""

import html
import re
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401  (It gives arrays their `rio`.)
import shapely
import xarray as xr
from click.testing import CliRunner
from fields import ROOT, SOUTH, UTM, WEST, allow, bands, read, wells

import geoconformal as gc
from geoconformal.cli.commands import main

BOXES = [shapely.box(WEST + k, SOUTH + 100, WEST + k + 400, SOUTH + 900) for k in (100, 500)]
ZONES = gpd.GeoDataFrame({"name": ["<b>west</b>", "$east$"]}, geometry=BOXES, crs=UTM)
AIR = f"{ROOT}/data/air.csv --value pm10 --crs 32631 --time date"

pytestmark = allow("unsupported")


def run(command):
    result = CliRunner().invoke(main, command)
    assert result.exit_code == 0, result.output
    return result


def numbers(text):
    return [float(each.replace(",", "")) for each in re.findall(r"[0-9][0-9,]*\.?[0-9]*", text)]


def test_the_page_answers_first_and_with_the_librarys_own_numbers(model):
    page = gc.write_report(
        model, "a.html", exceeds=55, zones=ZONES, resolution=20, total=True
    ).read_text("utf-8")
    whole = ZONES.union_all()
    over = model.zonal_area(whole, 55).iloc[0]
    measured, area, total = re.findall(r'class="answer">(.*)</p>', page)
    inside = wells()["zinc"][wells().intersects(whole)]
    assert measured.startswith(f"{(inside > 55).sum()} of the {len(inside)} sampled places")
    order = ["prediction", "lower", "upper"]
    assert numbers(area)[:3] == pytest.approx(over[order].to_numpy(float) / 1e4, abs=0.05)
    assert total.startswith("The total is about")

    means, areas = model.zonal_mean(ZONES, total=True), model.zonal_area(ZONES, 55)
    name = html.escape("<b>west</b>")
    row = re.findall(">([^<]*)</td>", re.findall(f"<tr><td[^>]*>{name}</td>(.*)</tr>", page)[-1])
    assert numbers(row[1]) == pytest.approx(areas[order].iloc[0] / 1e4, abs=0.05)
    assert numbers(row[2]) == pytest.approx(means[order].iloc[0], abs=0.05)
    worst = html.escape(ZONES["name"][areas["prediction"].idxmax()])
    assert f"The worst zone is {worst}," in page
    assert "<b>west" not in page
    assert not re.search("src=.http", page)

    np.testing.assert_allclose(gpd.read_file("a-zones.gpkg")["over"], areas["prediction"])
    outlines = model.delineate(55, mask=whole, resolution=20)
    np.testing.assert_allclose(gpd.read_file("a-outlines.gpkg")["area"], outlines["area"])
    sites = model.suggest_sites(10, 55, whole, resolution=20).to_crs(4326)
    np.testing.assert_allclose(
        gpd.read_file("a-next-sites.gpx", layer="waypoints").get_coordinates(),
        sites.get_coordinates(),
    )
    Path("a.html").unlink()
    with pytest.raises(gc.OutputExistsError, match="a-map"):
        gc.write_report(model, "a.html")


@pytest.mark.slow
def test_one_command_reports_a_periods_mean_and_its_days_over_the_limit():
    run(
        f"report {AIR} a.html --period 2024-03 --exceeds 25 --count-over 30 --res 2000"
        " --next-sites 0"
    )
    page = Path("a.html").read_text("utf-8")
    assert "<h1>Mean pm10 in 2024-03: where is it over 25?</h1>" in page
    assert "The period did not comply with the limit of 25 for its mean." in page
    march = pd.read_csv(ROOT / "data/air.csv").query("date < '2024-04'").groupby("station")["pm10"]
    assert f"{(march.mean() > 25).sum()} of the 25 stations measured a mean over 25" in page
    assert f"The most were {march.apply(lambda days: (days > 30).sum()).max()} of 31" in page
    assert "days with pm10 over 30 in 2024-03" in page
    assert "Where to sample next" not in page
    model = gc.ConformalKriging().fit(ROOT / "data/air.csv", "pm10", crs=32631, time="date")
    own = model.to_xarray(period="2024-03", count_over=30, mask="hull", resolution=2000)
    np.testing.assert_array_equal(read("a-counts.tif")[3], own["prediction"])
    assert f"contained {model.validate(period='2024-03').points['covered'].sum()} of 25" in page


def test_a_volume_is_called_one_and_no_limit_means_no_next_sites():
    model = gc.ConformalKriging().fit(wells(), "zinc", unit="cm")
    page = gc.write_report(model, "a.html", total=True, resolution=50).read_text("utf-8")
    volume = model.zonal_mean("hull", total=True)["total"].iloc[0] / 100
    (sentence,) = re.findall(r"The volume is about (.*) m³", page)
    assert numbers(sentence)[0] == pytest.approx(volume, rel=0.005)
    assert "Where to sample next" not in page
    assert not list(Path().glob("*next-sites*"))


def test_a_limit_from_below_is_asked_and_answered_as_one(model):
    path = gc.write_report(model, "a.html", below=45.125, resolution=50, title="Too <little>")
    page = path.read_text("utf-8")
    assert "<h1>Too &lt;little&gt;</h1>" in page
    assert f"{(wells()['zinc'] < 45.125).sum()} of the 150 sampled places measured under" in page
    assert "Where is it under 45.125?" in page


@allow("not reached")
def test_a_limit_that_nothing_passes_gets_a_plain_no(model):
    page = gc.write_report(model, "a.html", exceeds=500, resolution=50).read_text("utf-8")
    assert "None of the 150 sampled places measured over 500." in page
    assert "None of the area is expected to be over 500." in page


def test_a_report_is_no_pdf_and_shows_no_other_values_map(model):
    other = gc.ConformalKriging("gaussian").fit(wells().rename(columns={"zinc": "lead"}), "lead")
    with pytest.raises(gc.InputError, match="a map of 'lead', and this is a test of 'zinc'"):
        model.validate().report("a.html", raster=other.to_raster("a.tif", resolution=100))
    for write in model.validate().report, lambda path: gc.write_report(model, path):
        with pytest.raises(gc.InputError, match=r"end its name in \.html, not \.pdf"):
            write("a.pdf")


def test_each_command_writes_what_its_method_gives(model):
    model.save("m")
    ZONES.to_file("zones.gpkg")
    (places := wells(5, seed=1)).to_file("places.gpkg")
    run("zonal-area m zones.gpkg a.gpkg --exceeds 55")
    np.testing.assert_allclose(bands(gpd.read_file("a.gpkg")), bands(model.zonal_area(ZONES, 55)))
    run("delineate m b.gpkg --exceeds 55 --mask hull --res 25 --tolerance 0.05")
    assert (
        gpd.read_file("b.gpkg")
        .geom_equals(model.delineate(55, 0.9, 0.05, "hull", resolution=25))
        .all()
    )
    run("suggest-sites m c.gpkg --count 2 --candidates places.gpkg")
    assert (
        gpd.read_file("c.gpkg")["zinc"].tolist()
        == model.suggest_sites(2, candidates=places)["zinc"].tolist()
    )
    run("simulate m places.gpkg d.csv --draws 3")
    np.testing.assert_allclose(pd.read_csv("d.csv").filter(like="draw_"), model.simulate(places, 3))
    run("raster m e.tif --res 100 --exceeds 55 --show chance")
    assert 'band="5" classificationMin="0" classificationMax="1"' in Path("e.qml").read_text(
        "utf-8"
    )
    assert [
        'attr="status"' in Path("b.qml").read_text("utf-8"),
        'attr="prediction"' in Path("a.qml").read_text("utf-8"),
    ] == [True] * 2


@pytest.mark.slow
def test_a_range_of_dates_gives_a_file_for_each_or_one_cube():
    dates = "--time 2024-03-30..2024-04-01 --res 10000"
    run(f"raster {AIR} {{name}}.tif {dates}")
    run(f"cube {AIR} a.nc {dates}")
    with xr.open_dataset("a.nc") as cube:
        np.testing.assert_array_equal(
            cube["upper"], [read(e)[1] for e in sorted(Path().glob("*.tif"))]
        )
        assert cube["time"].dt.day.to_numpy().tolist() == [30, 31, 1]
    assert (
        "no range of dates"
        in CliRunner().invoke(main, f"cube {AIR} b.nc --time 2024-03..2024-04-02").output
    )


@pytest.mark.parametrize("chunks", [None, 4])
def test_a_cube_takes_each_dates_own_raster_of_a_covariate(chunks):
    rows = pd.read_csv(ROOT / "data/air.csv")
    rows["wind"] = np.random.default_rng(0).normal(5, 2, len(rows))
    model = gc.ConformalKriging("gaussian").fit(
        rows.assign(pm10=rows["pm10"] + 3 * rows["wind"]),
        "pm10",
        covariates=["wind"],
        time="date",
        crs=32631,
    )
    dates = pd.date_range("2024-03-10", periods=3)
    coords = {"time": dates, "y": [5_800_000, 5_700_000], "x": [500_000, 600_000]}
    wind = xr.DataArray(
        np.repeat([2.0, 5, 8], 4).reshape(3, 2, 2), coords, name="wind"
    ).rio.write_crs(32631)
    wind.to_netcdf("wind.nc")
    options = {"resolution": 15_000, "covariates": {"wind": "wind.nc" if chunks else wind}}
    cube = model.to_xarray(time=dates[::-1], chunks=chunks, **options)
    for k, date in enumerate(dates):
        own = model.to_xarray(time=date, resolution=15_000, covariates={"wind": wind[k]})
        np.testing.assert_array_equal(cube["prediction"].sel(time=date), own["prediction"])
    with pytest.raises(gc.InputError, match="no raster for 2024-03-20"):
        model.to_xarray(time="2024-03-20", **options)


def test_a_figure_names_its_variable_unit_level_and_date_and_wraps_a_long_name():
    rows = pd.read_csv(ROOT / "data/air.csv").rename(
        columns={"pm10": (name := "fine dust " * 9 + "$x$")}
    )
    model = gc.ConformalKriging("gaussian").fit(rows, name, crs=32631, time="date", unit="µg/m³")
    at = {"time": "2024-03-10", "resolution": 5000}
    dataset = model.to_xarray(exceeds=[20], **at)
    for result, band, words in [
        (dataset, "upper", "Upper bound of the 90% interval for"),
        (dataset, "p_gt_20", "is above 20 µg/m³"),
        (model.delineate(20, **at), None, "is above 20 µg/m³, at 90% confidence"),
        (model.zonal_mean("hull", time=at["time"]), None, "Prediction of each zone's mean of"),
    ]:
        ax = gc.plot_map(result, band)
        title = " ".join(ax.get_title().split())
        assert words in title
        assert "on 2024-03-10" in title
        ax.figure.canvas.draw()
        assert ax.figure.bbox.containsx(ax.title.get_window_extent().x0)
