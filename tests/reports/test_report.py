"""The HTML report, read as text and in a browser that has no internet connection."""

import functools
import http.server
import os
import re
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
from affine import Affine
from fields import METRES, SOUTH, WEST, quick, wells
from matplotlib import colormaps
from matplotlib.colors import Normalize
from pyproj import CRS
from selenium import webdriver

from geoconformal.common.colours import colour_range
from geoconformal.geo.grid import Grid, extent_of
from geoconformal.plots.view import View
from geoconformal.reports import page as webmap

HOSTILE = "<img src=x onerror=document.title=1></script>`${document.title=2}`{{7*7}}\"'\\"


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
    assert page.count("data:image/png") == 5
    hosts = set(re.findall(r"https?://([\w.]+)", page))
    assert hosts == {"tile.openstreetmap.org", "www.openstreetmap.org"}
    assert str(model.covariance_) in page


@pytest.fixture
def browser():
    """Chromium, which can reach only a server of this folder."""
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=Path.cwd())
    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync window-size=1100,3400"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    for flag in [*flags.split(), "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver, f"http://127.0.0.1:{server.server_port}"
    server.shutdown()
    server.server_close()


needs_browser = pytest.mark.skipif(not shutil.which("chromedriver"), reason="needs a browser")


@pytest.mark.slow
@needs_browser
@pytest.mark.parametrize("has_crs", [True, False])
def test_the_map_works_offline_and_users_text_stays_text(browser, has_crs):
    driver, address = browser
    data = wells().rename(columns={"zinc": HOSTILE})
    data = data if has_crs else data.set_crs(None, allow_override=True)
    model = quick(data, HOSTILE, unit="</script><i>")
    check = model.validate()
    text_of(check, raster=model.to_raster("map.tif", resolution=20))
    driver.get(f"{address}/report.html")
    title = f"Prediction intervals for {HOSTILE} (</script><i>)"
    assert driver.title == driver.find_element("tag name", "h1").text == title
    loaded = driver.execute_script("return [...document.images].map(i => i.naturalWidth > 0)")
    assert loaded == [True] * 5
    markers = driver.find_elements("css selector", "#map-points .marker")
    assert len(markers) == len(check.uncovered)

    # The worst miss comes first. It lies on the raster where its coordinates say, at any zoom.
    missed, image = check.uncovered, driver.find_element("id", "map-image")
    worst = missed.loc[
        np.maximum(missed["lower"] - missed[HOSTILE], missed[HOSTILE] - missed["upper"]).idxmax()
    ]
    markers[0].click()
    assert driver.find_element("id", "map-tip").text.startswith(
        f"{HOSTILE}: {worst[HOSTILE]:.6g} </script><i>, {worst['miss']} the interval"
    )
    before = image.rect
    driver.find_element("id", "map-in").click()
    view = driver.find_element("id", "map-view")
    webdriver.ActionChains(driver).drag_and_drop_by_offset(view, 40, 0).perform()
    assert image.rect["width"] == pytest.approx(2 * before["width"], abs=2)
    assert image.rect["x"] == pytest.approx(before["x"] - before["width"] / 2 + 40, abs=2)
    across, down = (
        (markers[0].rect[k] + markers[0].rect[size] / 2 - image.rect[k]) / image.rect[size]
        for k, size in (("x", "width"), ("y", "height"))
    )
    assert (across, 1 - down) == pytest.approx(
        ((worst.geometry.x - WEST) / 1000, (worst.geometry.y - SOUTH) / 1000), abs=0.03
    )
    bar = driver.find_element("id", "map-scale")
    assert bar.text.strip() == ("100 m" if has_crs else "100")
    assert bar.rect["width"] - 4 == pytest.approx(image.rect["width"] / 10, rel=0.05)
    driver.find_element("css selector", "[data-layer=image]").click()
    assert not image.is_displayed()
    assert [entry for entry in driver.get_log("browser") if entry["source"] == "javascript"] == []


@pytest.mark.slow
@needs_browser
def test_the_base_map_asks_for_the_right_tiles_and_a_phone_needs_no_scrolling_across(
    browser, model
):
    driver, address = browser
    text_of(model.validate())
    phone = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": False}
    driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    driver.get(f"{address}/report.html")
    assert driver.execute_script("return document.documentElement.scrollWidth") <= 360
    requests = "return performance.getEntriesByType('resource').map(entry => entry.name)"
    assert not driver.find_elements("css selector", "#map-base *")
    assert all(each.startswith(address) for each in driver.execute_script(requests))
    driver.find_element("css selector", "[data-layer=base]").click()
    tiles = [e.get_attribute("style") for e in driver.find_elements("css selector", "#map-base *")]
    # The wells' middle is at 73.987° W, 40.741° N.
    assert any("/15/9649/12316.png" in each for each in tiles)


@pytest.mark.parametrize(("crs", "west"), [(4326, 179), (4326, -20), (3460, None)])
def test_the_web_maps_image_is_spaced_as_mercator_even_across_the_antimeridian(crs, west):
    if west is None:
        grid = Grid(Affine(2000, 0, 2.0e6, 0, -2000, 4.1e6), 100, 100, CRS(crs))
    else:
        grid = Grid(Affine(0.02, 0, west, 0, -0.4, 70), 100, 100, CRS(crs))
    view = View(np.add.outer(np.arange(100.0), 2 * np.arange(100.0))[None], grid, {})
    left, bottom, right, top = bounds = extent_of(*grid.outline(), grid.crs, CRS(4326))
    image = webmap.width_image(view, bounds, grid.crs)
    for down, across in ((0.2, 0.1), (0.5, 0.5), (0.8, 0.9)):
        y = np.interp(down, [0, 1], np.arcsinh(np.tan(np.radians([top, bottom]))))
        lon, lat = np.array([[left + across * (right - left)], [np.degrees(np.arctan(np.sinh(y)))]])
        column, row = grid.to_cells(lon, lat, CRS(4326))
        share = Normalize(*colour_range(view.bands))(view.bands[0, int(row[0]), int(column[0])])
        found = image[int(down * len(image)), int(across * len(image))]
        np.testing.assert_allclose(found, colormaps["viridis"](share, bytes=True), atol=8)
