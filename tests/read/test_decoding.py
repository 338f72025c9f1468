"""One field, encoded in every way, comes back the same by every route."""

import datetime
import itertools
import sys
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import netCDF4
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import rasterio
import rioxarray
import xarray as xr
from fields import UTM, allow, bands, centres, north_up, wells, write_raster
from pyproj import CRS
from rasterio.windows import Window
from tables import observe, refusal

import geoconformal as gc
from geoconformal.read.areas import read_mask

SHAPE = 6, 8
X, Y = centres(north_up(), SHAPE).T
DATES = pd.date_range("2020-01-01", periods=2, name="time")
PLACES = pd.DataFrame({"x": X, "y": Y, "zinc": np.arange(X.size) % 7.0})
OBSERVED = observe(PLACES, crs=UTM)[0]


class Case(NamedTuple):
    """Stored cells with their attributes, and the values that they mean."""

    stored: np.ndarray
    attributes: dict
    values: np.ndarray


def encode(kind, scaling, missing):
    """A random field. A kind such as "i1 as u1" is stored as the first and means the second."""
    rng = np.random.default_rng(list(f"{kind}{scaling}{missing}".encode()))
    on_disk, meant = np.dtype(kind[:2]), np.dtype(kind[-2:])
    # The numbers use the highest bit, and the codes lie well away from them.
    if meant.kind == "f":
        numbers, low, high, codes = rng.uniform(-10, 10, SHAPE), -10.1, 10.1, [-999.9, 1e20]
    else:
        low = np.iinfo(meant).max - 90 if meant.kind == "u" else -20
        numbers, high = rng.integers(low, low + 40, SHAPE, endpoint=True), low + 40
        numbers.flat[-2:], codes = (low, high), [low - 60, high + 45]
    scale, offset = scaling or (1, 0)
    numbers, hole = numbers.astype(meant), np.arange(numbers.size).reshape(SHAPE) % 11 == 3
    values = np.where(hole, np.nan, numbers.astype(float) * scale + offset)

    def typed(*entries):
        return np.array(entries, meant).view(on_disk)

    attributes, codes = {
        "_FillValue": ({"_FillValue": typed(codes[0])[0]}, codes[:1]),
        "missing_value": ({"missing_value": typed(codes[1])}, codes[1:]),
        "both": ({"_FillValue": typed(codes[0])[0], "missing_value": typed(codes[1])}, codes),
        "valid_range": ({"valid_range": typed(low, high)}, codes),
        "valid_min": ({"valid_min": typed(low)}, codes[:1]),
        "valid_max": ({"valid_max": typed(high)}, codes[1:]),
        "unwritten": ({}, [np.array(netCDF4.default_fillvals[kind[:2]], on_disk).view(meant)]),
    }[missing]
    numbers[hole] = np.resize(np.array(codes, meant), hole.sum())
    if scaling:
        attributes |= {"scale_factor": float(scale), "add_offset": float(offset)}
    if on_disk != meant:
        attributes["_Unsigned"] = str(meant.kind == "u").lower()
    return Case(numbers.view(on_disk), attributes, values)


def write_netcdf(name, case, dims=("y", "x")):
    """A file with the case as `v`, and beside it `zinc`, which has a value everywhere."""
    axes = {"time": [0, 1], "y": Y[:: SHAPE[1]], "x": X[: SHAPE[1]]}
    if dims == ("station",):
        axes, case = {"x": X, "y": Y}, case._replace(stored=case.stored.ravel())
    form = "NETCDF3_CLASSIC" if case.attributes.get("_Unsigned") == "true" else "NETCDF4"
    with netCDF4.Dataset(name, "w", format=form) as file:
        file.Conventions = "CF-1.8"
        for dim in dims:
            file.createDimension(dim, len(axes.get(dim, X)))
        for axis in [each for each in axes if each != "time" or each in dims]:
            variable = file.createVariable(axis, "f8", axis if axis in dims else dims)
            about = {"standard_name": f"projection_{axis}_coordinate", "units": "m"}
            variable.setncatts({"units": "days since 2020-01-01"} if axis == "time" else about)
            variable[:] = axes[axis]
        file.createVariable("crs", "i4").setncatts(CRS(UTM).to_cf())
        attributes = case.attributes | {"grid_mapping": "crs"}
        fill = attributes.pop("_FillValue", None)
        variable = file.createVariable("v", case.stored.dtype, dims, fill_value=fill)
        variable.set_auto_maskandscale(False)
        variable.setncatts(attributes)
        variable[:] = np.broadcast_to(case.stored, variable.shape)
        if dims != ("y", "x"):
            file.createVariable("zinc", "f8", dims).grid_mapping = "crs"
            file["zinc"][:] = np.arange(variable.size).reshape(variable.shape) % 7
    return name


def assert_has_values(found, numbers, case, copies=1):
    """Check that each cell with a value was read `copies` times with that value, and no other."""
    columns, rows = ~north_up() @ (found.x, found.y)
    expected = case.values[rows.astype(int), columns.astype(int)]
    assert len(expected) == copies * np.isfinite(case.values).sum()
    np.testing.assert_allclose(numbers, expected, rtol=1e-6, atol=1e-5, equal_nan=False)


def check_raster(source, case):
    """As data, as a covariate and as a mask."""
    found, notices = observe(source, None)
    assert_has_values(found, found.values, case)
    assert "packing-in-doubt" not in notices
    found, _ = observe(PLACES, covariates={"c": source}, crs=UTM)
    assert_has_values(found, found.covariate_values[0], case)
    mask = read_mask(source, OBSERVED, OBSERVED.crs).raster
    cells = mask.sample(X, Y, OBSERVED.crs, smooth=False)
    np.testing.assert_allclose(cells, case.values.ravel(), rtol=1e-6, atol=1e-5)


def check_table(source, case, copies, **options):
    """As the value, and as another variable that is a covariate."""
    found, notices = observe(source, "v", **options)
    assert_has_values(found, found.values, case, copies)
    assert "packing-in-doubt" not in notices
    found, _ = observe(source, "zinc", ["v"], **options)
    assert_has_values(found, found.covariate_values[0], case, copies)


KINDS = ["i1", "u1", "i2", "u2", "i4", "f4", "f8", "i1 as u1", "i2 as u2", "u1 as i1"]
SCALINGS = [None, (0.25, 0), (-0.01, 273.15)]
MISSING = "_FillValue missing_value both valid_range valid_min valid_max unwritten"
# A byte that was never written cannot be told from a value.
CASES = [
    pytest.param(kind, scaling, missing, marks=[pytest.mark.slow] if number % 9 else [])
    for number, (kind, missing) in enumerate(itertools.product(KINDS, MISSING.split()))
    for scaling in (None, SCALINGS[1 + number % 2])
    if not (missing == "unwritten" and "1" in kind)
]
RIOXARRAY = [{}, {"masked": True}, {"mask_and_scale": True}]


@pytest.mark.filterwarnings("ignore:variable 'v' has (multiple fill values|_Unsigned attribute)")
@pytest.mark.parametrize(("kind", "scaling", "missing"), CASES, ids=str)
def test_a_netcdf_variable_is_decoded_once(kind, scaling, missing):
    case = encode(kind, scaling, missing)
    grid = write_netcdf("grid.nc", case)
    cube = write_netcdf("cube.nc", case, ("time", "y", "x"))
    stations = write_netcdf("stations.nc", case, ("station",))
    check_raster(grid, case)
    check_table(cube, case, 2)
    check_table(stations, case, 1)
    for is_decoded in (True, False):
        options = {"mask_and_scale": is_decoded, "decode_coords": "all"}
        check_raster(xr.load_dataset(grid, **options)["v"], case)
        check_table(xr.load_dataset(cube, **options), case, 2)
    if kind == "u1 as i1":
        return  # Only OPeNDAP servers give this, and GDAL does not know it.
    with rasterio.open(Path(grid).absolute()) as dataset:
        check_raster(dataset, case)
    with mock.patch.dict(sys.modules, {"xarray": None}):
        check_raster(grid, case)
    for options in RIOXARRAY if missing != "both" else ():  # It drops missing_value unread.
        with rioxarray.open_rasterio(Path(grid).absolute(), **options) as array:
            if (kind, missing) == ("i1", "valid_range"):
                with pytest.raises(gc.InputError, match="gave a stored 0"):
                    observe(array, None)
            else:
                check_raster(array, case)


def write_geotiff(case, hidden_by):
    scale, offset = (case.attributes.get(e, k) for e, k in (("scale_factor", 1), ("add_offset", 0)))
    hiding = {"nodata": case.attributes["_FillValue"].item(), "mask": np.isfinite(case.values)}
    options = {hidden_by: hiding[hidden_by], "scales": [scale], "offsets": [offset]}
    return write_raster("grid.tif", case.stored, **options)


@pytest.mark.parametrize("hidden_by", ["nodata", "mask"])
@pytest.mark.parametrize(
    ("kind", "scaling"), [*zip(KINDS[:7], itertools.cycle(SCALINGS[::-1]))], ids=str
)
def test_a_geotiff_is_decoded_once(kind, scaling, hidden_by, monkeypatch):
    case = encode(kind, scaling, "_FillValue")
    check_raster(path := write_geotiff(case, hidden_by), case)
    with rasterio.open(path) as dataset:
        check_raster(dataset, case)
        check_raster(rasterio.band(dataset, 1), case)
    for options in RIOXARRAY:
        with rioxarray.open_rasterio(path, **options) as array:
            check_raster(array, case)
            check_raster(one := array.squeeze("band", drop=True), case)
            cube = xr.concat([one, one], DATES).transpose("x", "time", "y")
            found, _ = observe(cube, None)
            assert_has_values(found, found.values, case, 2)
    monkeypatch.setattr("geoconformal.read.formats.rasters._HELD_CELLS", 0)
    check_raster(path, case)


@pytest.mark.filterwarnings("ignore:(Scales|Offsets) differ")
def test_bands_that_become_dates_keep_their_own_scales():
    case = encode("i2", None, "_FillValue")
    stack = np.stack([case.stored, np.where(np.isnan(case.values), -80, 2 * case.stored - 2)])
    path = write_raster("s.tif", stack, nodata=-80, scales=(1, 0.5), offsets=(0, 1))
    with rioxarray.open_rasterio(path) as array:
        found, _ = observe(array.rename(band="time").assign_coords(time=DATES), None)
    assert_has_values(found, found.values, case, 2)


PACKED = encode("i2", (0.01, 5), "_FillValue")


@pytest.mark.parametrize(
    ("options", "compute", "is_doubtful"),
    [
        ({}, lambda a: a.astype("float32"), False),
        ({}, lambda a: a.where(a != -80), False),
        ({}, lambda a: a * 0.01 + 5, True),
        ({"masked": True}, lambda a: a * 0.01 + 5, True),
        ({"masked": True}, lambda a: xr.concat([a, a + 1e-4], "k").mean("k"), True),
        ({"mask_and_scale": True}, lambda a: a * 1, False),
    ],
)
def test_a_scale_is_applied_once_though_arithmetic_keeps_it(options, compute, is_doubtful):
    path = write_geotiff(PACKED, "nodata")
    with rioxarray.open_rasterio(path, **options) as array, xr.set_options(keep_attrs=True):
        if is_doubtful:
            assert "mask_and_scale=True" in refusal(observe, compute(array), None)
        else:
            found = observe(compute(array), None)[0]
            assert_has_values(found, found.values, PACKED)


@pytest.mark.parametrize("kind", [bool, "uint8"])
def test_a_comparison_of_a_packed_raster_is_a_mask_of_flags(kind):
    with rioxarray.open_rasterio(write_geotiff(PACKED, "nodata")) as array:
        mask = read_mask((array > 0).astype(kind).assign_attrs(array.attrs), OBSERVED, None)
    kept = mask.keeps(mask.raster.grid, Window(0, 0, *SHAPE[::-1]))
    np.testing.assert_array_equal(kept, PACKED.stored.ravel() > 0)


def test_a_valid_range_that_may_be_stale_is_never_applied_or_ignored_in_silence():
    case = encode("f8", None, "valid_range")
    array = xr.load_dataset(write_netcdf("grid.nc", case), decode_coords="all")["v"]
    valid, count = array.copy(data=case.values), np.isfinite(case.values).sum()
    assert len(observe((valid + 300).assign_attrs(array.attrs), None)[0]) == count
    assert "valid range" in refusal(observe, (valid + 3).assign_attrs(array.attrs), None)
    valid += 3
    assert "valid range" in refusal(observe, valid, None)
    del valid.attrs["valid_range"]
    assert len(observe(valid, None)[0]) == count


def test_a_range_in_floats_of_packed_integers_is_of_the_values():
    case = encode("i2", (0.5, 100), "valid_range")
    case.attributes["valid_range"] = np.float32([90, 110])
    check_raster(write_netcdf("grid.nc", case), case)
    check_raster(xr.load_dataset("grid.nc", mask_and_scale=False, decode_coords="all"), case)


def test_coordinates_are_decoded_too():
    case = encode("f8", None, "_FillValue")
    with netCDF4.Dataset(write_netcdf("stations.nc", case, ("station",)), "a") as file:
        file.set_auto_maskandscale(False)
        file["x"].setncatts({"scale_factor": 25.0, "valid_range": [0.0, 1.0]})
        file["x"][:] = X / 25
        file["y"][0], case.values[0, 0] = netCDF4.default_fillvals["f8"], np.nan
    check_table("stations.nc", case, 1)
    check_table(xr.load_dataset("stations.nc", mask_and_scale=False, decode_coords="all"), case, 1)


def test_dates_are_decoded_beside_a_variable_that_cannot_be():
    with netCDF4.Dataset(write_netcdf("cube.nc", PACKED, ("time", "y", "x")), "a") as file:
        file.createVariable("lead", "f8", "time").units = "months since 2020-01-01"
        file["lead"][:] = 1
    found, _ = observe("cube.nc", "v", time="time")
    assert found.axis_columns[0].format(found.along[0].max()) == "2020-01-02"


HOURS = pd.date_range("2020-01-01 10:00", periods=4, freq="h", tz="Asia/Tokyo", name="time")
SERIES = pd.concat(
    [PLACES.assign(time=hour, zinc=PLACES["zinc"] + 9 * k) for k, hour in enumerate(HOURS)]
)


def as_cube(form):
    """`SERIES` as an xarray object or a file."""
    cube = SERIES.assign(time=SERIES["time"].dt.tz_convert(None))
    cube = cube.set_index(["time", "y", "x"]).to_xarray().rio.write_crs(UTM)
    local = HOURS.tz_localize(None)
    if form == "zoned index":
        return cube.assign_coords(time=HOURS)
    if form == "local clock":  # as the second release wrote it
        cube = cube.assign_coords(time=("time", local, {"utc_offset": "+09:00"}))
    elif form == "zone in units":
        units = {"units": "hours since 2020-01-01 10:00 +09:00"}
        cube = cube.assign_coords(time=("time", range(4), units))
    cube.to_netcdf("cube.nc")
    return xr.load_dataset("cube.nc", decode_coords="all") if form == "opened" else "cube.nc"


@allow("noise", "unsupported")
@pytest.mark.filterwarnings("ignore:The data have 4 dates", "ignore:.* lie on fitted sites")
@pytest.mark.parametrize("form", ["UTC", "opened", "zone in units", "local clock", "zoned index"])
def test_a_time_zone_is_applied_once(form):
    cube, hour = as_cube(form), "2020-01-01T04:00+01:00"
    found, _ = observe(cube, "zinc")
    column, days = found.axis_columns[0], found.along[0]
    in_utc = np.unique(column.shown(days - column.utc_offset))
    np.testing.assert_array_equal(in_utc, HOURS.tz_convert(None))
    assert observe(cube, "zinc", where={"time": hour})[0].values.min() == 18
    from_cube = gc.ConformalKriging("gaussian").fit(cube, "zinc")
    from_table = gc.ConformalKriging("gaussian").fit(SERIES, "zinc", time="time", crs=UTM)
    for model in from_cube, from_table:
        result = model.to_xarray(resolution=100, time=[hour])
        for time in hour, result["time"][0]:
            assert model.predict(PLACES, time=time)["prediction"].mean() == pytest.approx(21, abs=1)


@allow("noise", "unsupported")
@pytest.mark.parametrize(
    "kind", [pa.date32(), pa.date64(), pa.timestamp("s"), pa.timestamp("us", "UTC")], ids=str
)
def test_a_frame_with_pyarrows_types_gives_what_a_plain_one_does(kind):
    days = [datetime.date(2020, 1, day) for day in (1, 2, 3)]
    plain = pd.concat([wells(25).assign(day=e, zinc=wells(25, e.day).zinc) for e in days])
    plain = pd.DataFrame(plain.get_coordinates()).assign(zinc=plain["zinc"], day=plain["day"])
    plain = plain.assign(soil=["clay", "sand", "peat"] * 25, depth=np.arange(75) % 4, flag=False)
    table = pa.Table.from_pandas(
        plain.assign(day=pd.to_datetime(plain["day"])), preserve_index=False
    )
    table = table.set_column(3, "day", table["day"].cast(kind))
    typed = table.to_pandas(types_mapper=pd.ArrowDtype)
    for options in (
        {"where": {"day": "2020-01-02"}},
        {"time": "day", "covariates": ["soil", "depth"], "censored": "flag"},
    ):
        expected, found = (
            gc.ConformalKriging("gaussian").fit(each, "zinc", crs=UTM, **options).predict(each)
            for each in (plain, typed)
        )
        np.testing.assert_array_equal(bands(found), bands(expected))
        gc.write_points(found, "out.csv", overwrite=True)
