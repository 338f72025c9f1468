"""The pages' zoomable map, in a browser that has no internet connection."""

import functools
import http.server
import json
import os
import re
import shutil
import threading
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from fields import SOUTH, UTM, WEST, allow, quick, unit_square, wells
from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

import geoconformal as gc

HOSTILE = "<img src=x onerror=document.title=1></script>`${document.title=2}`{{7*7}}\"'\\"
ZONE = gpd.GeoDataFrame(
    {"name": [HOSTILE]}, geometry=[shapely.box(WEST, SOUTH, WEST + 1000, SOUTH + 1000)], crs=UTM
)

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("chromedriver"), reason="needs a browser"),
    allow("unsupported"),
]


class Reader:
    """Someone at a browser."""

    def __init__(self, driver, address):
        self.driver, self.address = driver, address

    def open(self, path):
        self.driver.get(f"{self.address}/{Path(path).name}")
        self.run("map.getContainer().scrollIntoView({block: 'center'})")

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def run(self, script, *arguments):
        start = "const map = document.getElementById('map-view').map;"
        return self.driver.execute_script(start + script, *arguments)

    def wait_for(self, condition):
        return WebDriverWait(self.driver, 10).until(lambda _: condition())

    def go_to(self, longitude, latitude, zoom):
        script = "map.closePopup().setView(arguments[0], arguments[1], {animate: false})"
        self.run(script, [latitude, longitude], zoom)
        self.wait_for(lambda: not self.driver.find_elements("css selector", "[role=status]"))

    def reading(self):
        return self.wait_for(lambda: self.find("[role=status]").text)

    def click_middle(self):
        self.find("#map-view").click()
        return self.reading()

    def requests(self):
        events = (json.loads(e["message"])["message"] for e in self.driver.get_log("performance"))
        sent = [e["params"] for e in events if e["method"] == "Network.requestWillBeSent"]
        urls = [each["request"]["url"] for each in sent]
        return [url for url in urls if url.startswith("http") and self.address not in url]


@pytest.fixture
def reader():
    """Chromium, which can reach only a server of this folder."""
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=Path.cwd())
    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync window-size=1100,1400"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    for flag in [*flags.split(), "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield Reader(driver, f"http://127.0.0.1:{server.server_port}")
        assert [each for each in driver.get_log("browser") if each["source"] == "javascript"] == []
    server.shutdown()
    server.server_close()


def estimate_in(reading):
    """The prediction, the lower bound and the upper one."""
    found = re.search(r"estimate: (\S+).*?range: (\S+) to (\S+)", reading, re.DOTALL)
    return [float(each) for each in found.groups()]


@pytest.mark.parametrize(
    ("crs", "corner", "side"),
    [(UTM, (WEST, SOUTH), 1000), (4326, (178, 60), 4), (3460, (2.05e6, 3.9e6), 1e5)],
    ids=["a town", "far north and across the antimeridian", "Fiji"],
)
def test_a_click_reads_what_predict_gives_there(reader, crs, corner, side):
    places, values = unit_square()
    model = gc.ConformalKriging().fit(places * side + corner, 50 + 5 * values, crs=crs)
    reader.open(gc.write_report(model, "a.html", resolution=side / 100))
    zoom = reader.run("return map.getZoom()") + 3
    with rasterio.open("a-map.tif") as raster:
        rows, columns = (np.multiply([0.3, 0.5, 0.7], e).astype(int) for e in raster.shape)
        centres = gpd.points_from_xy(*raster.xy(rows, columns[::-1]), crs=raster.crs)
    expected = model.predict(gpd.GeoSeries(centres))[["prediction", "lower", "upper"]].to_numpy()
    middle = reader.run("return map.getCenter().lng")
    for place, own in zip(centres.to_crs(4326), expected, strict=True):
        reader.go_to(middle + (place.x - middle + 180) % 360 - 180, place.y, zoom)
        assert estimate_in(reader.click_middle()) == pytest.approx(own, abs=0.06)


def test_each_layer_shows_and_no_request_leaves_unasked(reader, model):
    reader.open(gc.write_report(model, "a.html", exceeds=55, zones=ZONE, resolution=20))
    view, pictures, legends = reader.find("#map-view"), set(), []
    for choice in reader.driver.find_elements("name", "surface"):
        choice.click()
        pictures.add(reader.run("return [...document.querySelectorAll('.leaflet-tile')]"
                                ".map(tile => tile.toDataURL()).sort().join()"))  # fmt: skip
        legends.append(reader.find("#map-legend").text)
    starts = ["Prediction", "Lower bound", "Upper bound", "Width", "Chance", "Where"]
    assert [text[: len(start)] for text, start in zip(legends, starts, strict=True)] == starts
    assert len(pictures) == len(starts)

    for layer in "zones", "samples", "misses", "sites":
        before = view.screenshot_as_png
        reader.find(f"[data-layer={layer}]").click()
        reader.wait_for(lambda before=before: view.screenshot_as_png != before)
    assert len(view.find_elements("class name", "miss")) == len(gpd.read_file("a-missed.gpkg"))
    assert len(view.find_elements("class name", "site")) == 10

    assert reader.requests() == []
    reader.go_to(-73.987, 40.741, 15)
    reader.find("[data-layer=base]").click()
    reader.wait_for(lambda: "https://tile.openstreetmap.org/15/9649/12316.png" in reader.requests())


def test_a_mouse_and_a_keyboard_zoom_move_and_read(reader, model):
    reader.open(model.validate().report("a.html", raster=model.to_raster("a.tif", resolution=20)))
    zoom, view = reader.run("return map.getZoom()"), reader.find("#map-view")
    reader.find(".leaflet-control-zoom-in").click()
    reader.wait_for(lambda: reader.run("return map.getZoom()") == pytest.approx(zoom + 1))
    reader.wait_for(lambda: not view.find_elements("class name", "leaflet-zoom-anim"))
    view.send_keys("=")
    reader.wait_for(lambda: reader.run("return map.getZoom()") == pytest.approx(zoom + 2))
    reader.wait_for(lambda: not view.find_elements("class name", "leaflet-zoom-anim"))
    longitude = reader.run("return map.getCenter().lng")
    view.send_keys(webdriver.Keys.ARROW_RIGHT)
    reader.wait_for(lambda: reader.run("return map.getCenter().lng") > longitude)
    view.send_keys(webdriver.Keys.ENTER)
    prediction, lower, upper = estimate_in(reader.reading())
    assert lower < prediction < upper


def test_a_phone_shows_all_of_the_page_and_reads_a_tap(reader, model):
    send = reader.driver.execute_cdp_cmd
    phone = {"width": 390, "height": 740, "deviceScaleFactor": 1, "mobile": True}
    send("Emulation.setDeviceMetricsOverride", phone)
    send("Emulation.setTouchEmulationEnabled", {"enabled": True})
    reader.open(gc.write_report(model, "a.html", exceeds=55, zones=ZONE, resolution=20))
    assert reader.run("return document.documentElement.scrollWidth") <= 390
    # Pictures are drawn 4.6 inches wide, with labels of 10 pt.
    narrowest = reader.run("return Math.min(...[...document.images].map(image => image.width))")
    assert 10 / 72 * narrowest / 4.6 >= 9
    send("Input.dispatchTouchEvent", {"type": "touchStart", "touchPoints": [{"x": 195, "y": 370}]})
    send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    assert "Best estimate" in reader.reading()


@pytest.mark.parametrize("has_crs", [True, False])
def test_users_text_stays_text(reader, has_crs):
    data, zones = wells().rename(columns={"zinc": HOSTILE}).assign(well=HOSTILE + "7"), ZONE
    data["well"] += data.index.astype(str)
    if not has_crs:
        data, zones = (each.set_crs(None, allow_override=True) for each in (data, ZONE))
    model = quick(data, HOSTILE, unit="</script><i>", method="gaussian")
    reader.open(gc.write_report(model, "a.html", zones=zones, title=HOSTILE, resolution=20))
    assert reader.driver.title == reader.find("h1").text == HOSTILE
    overlays = json.loads(reader.find("#map-data").get_attribute("textContent"))["overlays"]
    (samples,) = (each["features"] for each in overlays if each["key"] == "samples")
    reader.go_to(*samples[0]["at"][::-1], reader.run("return map.getZoom()") + 2)
    reading = reader.click_middle()
    assert f"Measured at {HOSTILE}7" in reading
    assert f"{HOSTILE}: average" in reading
    assert "</script><i>" in reading
    assert HOSTILE in reader.find("#map-legend").text
    assert reader.driver.title == HOSTILE


def test_a_notebook_shows_the_map_in_a_frame_of_its_own(reader, model):
    Path("a.html").write_text(
        f"<meta charset=utf-8>{model.explore(resolution=20)._repr_html_()}", "utf-8"
    )
    reader.driver.get(f"{reader.address}/a.html")
    reader.driver.switch_to.frame(0)
    assert "Best estimate" in reader.click_middle()
    assert reader.requests() == []


def test_a_page_of_many_samples_and_cells_stays_under_5_mb():
    model = gc.ConformalKriging().fit(wells(30_000), "zinc")
    page = gc.write_report(model, "a.html", exceeds=55, resolution=0.7, next_sites=0)
    assert page.stat().st_size < 5e6
