"""The HTML report, read as text and in a browser.

The browser test needs Chromium, its driver, and LEAFLET_DIST set to the `dist` folder of the npm
package leaflet.
"""

import functools
import http.server
import os
import re
import shutil
import sys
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
from selenium.webdriver.support.wait import WebDriverWait

import geoconformal as gc
from geoconformal.common.colours import colour_range
from geoconformal.geo.grid import Grid, extent_of
from geoconformal.plot.report import webmap
from geoconformal.plot.view import View

HOSTILE = "<img src=x onerror=document.title=1></script>`${document.title=2}`{{7*7}}\"'\\"
LEAFLET = os.environ.get("LEAFLET_DIST")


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


def test_all_but_the_zoomable_map_is_in_the_file(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "folium", None)
    with pytest.warns(gc.GeoconformalWarning, match=r'pip install "\.\[report\]"'):
        page = text_of(model.validate(), raster=model.to_raster("map.tif", resolution=50))
    assert page.count("data:image/png") == 4
    assert "http" not in re.sub(r"base64,[^\"]*", "", page)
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


@pytest.mark.skipif(not (LEAFLET and shutil.which("chromedriver")), reason="needs a browser")
@pytest.mark.parametrize("has_crs", [True, False])
def test_the_map_draws_and_users_text_stays_text(browser, has_crs):
    driver, address = browser
    data = wells().rename(columns={"zinc": HOSTILE})
    model = quick(data if has_crs else data.set_crs(None, allow_override=True), HOSTILE)
    check = model.validate()
    page = text_of(check, raster=model.to_raster("map.tif", resolution=20))
    shutil.copytree(LEAFLET, "leaflet")
    local = re.sub(r"https://[\w./@-]*/leaflet@[\d.]+/dist", f"{address}/leaflet", page)
    Path("local.html").write_text(local, encoding="utf-8")

    driver.get(f"{address}/local.html")
    assert (
        driver.title
        == driver.find_element("tag name", "h1").text
        == f"Prediction intervals for {HOSTILE}"
    )
    assert (
        driver.execute_script("return [...document.images].map(i => i.naturalWidth > 0)")
        == [True] * 4
    )
    driver.switch_to.frame(driver.find_element("tag name", "iframe"))
    markers = WebDriverWait(driver, 20).until(
        lambda d: d.find_elements("css selector", "path.leaflet-interactive")
    )
    WebDriverWait(driver, 20).until(
        lambda d: d.find_element("css selector", ".leaflet-image-layer").rect["width"] > 0
    )
    assert len(markers) == len(check.uncovered)

    # The worst miss is drawn first. It lies on the raster where its coordinates say.
    missed = check.uncovered
    worst = missed.loc[
        np.maximum(missed["lower"] - missed[HOSTILE], missed[HOSTILE] - missed["upper"]).idxmax()
    ]
    image, marker = (
        driver.find_element("css selector", ".leaflet-image-layer").rect,
        markers[0].rect,
    )
    across, down = (
        (marker[k] + marker[size] / 2 - image[k]) / image[size]
        for k, size in (("x", "width"), ("y", "height"))
    )
    assert (across, 1 - down) == pytest.approx(
        ((worst.geometry.x - WEST) / 1000, (worst.geometry.y - SOUTH) / 1000), abs=0.03
    )
    driver.execute_script(
        "arguments[0].dispatchEvent(new MouseEvent('mouseover', {bubbles: true}))", markers[0]
    )
    tooltip = driver.find_element("css selector", ".leaflet-tooltip").get_attribute("textContent")
    assert tooltip.strip().startswith(
        f"{HOSTILE}: {worst[HOSTILE]:.6g}, {worst['miss']} the interval"
    )
    assert driver.execute_script("return document.title") == ""
    assert [entry for entry in driver.get_log("browser") if entry["source"] == "javascript"] == []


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
