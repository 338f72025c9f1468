"""NetCDF files and xarray objects land where their coordinates say."""

import sys

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray
from fields import UTM, allow, quick, read
from pyproj import CRS, Transformer
from tables import DEGREES, observe

import geoconformal as gc

LON, LAT = 9 + np.arange(7) / 10, 49 + np.arange(5) / 10
EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}


def surface(x, y):
    return 3 * x + 20 * y


def grid(x=LON, y=LAT, names=("lon", "lat"), attrs=({}, {})):
    coords = {name: (name, axis, a) for name, axis, a in zip(names, (x, y), attrs, strict=True)}
    return xarray.Dataset({"t": (tuple(names)[::-1], surface(x, y[:, None]))}, coords)


def curvilinear():
    x, y = LON + LAT[:, None] / 7, LAT[:, None] - LON / 9
    variables = {"t": surface(x, y), "XLONG": x, "XLAT": y}
    return xarray.Dataset({name: (("j", "i"), values) for name, values in variables.items()})


def saved(dataset, **options):
    dataset.to_netcdf("a.nc", **options)
    return "a.nc"


def assert_placed(data, count=35, **options):
    found, _ = observe(data, **{"value": "t"} | options)
    np.testing.assert_allclose(found.values, surface(found.x, found.y), rtol=1e-6)
    assert len(found) == count
    return found


DATASETS = {
    "plain": (grid(), True),
    "transposed": (grid().transpose("lon", "lat"), True),
    "descending": (grid(LON[::-1], LAT[::-1]), True),
    "known by their units": (grid(names=("a", "b"), attrs=(EAST, NORTH)).transpose(), True),
    "among other variables": (grid().assign(u=lambda d: -d["t"], bounds=("nv", [0, 1])), True),
    "one date": (grid().expand_dims(time=pd.to_datetime(["2020"])), True),
    "uneven": (grid(y=49 + np.arange(5) ** 2 / 10), False),
    "across the antimeridian": (grid((179.7 + LON - 9 + 180) % 360 - 180), False),
    "curvilinear": (curvilinear(), False),
    "stations": (grid().stack(station=["lon", "lat"]).reset_index("station").reset_coords(), False),
}


@pytest.mark.parametrize("name", DATASETS)
@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC", "in memory"])
def test_cells_lie_at_their_coordinates(name, kind):
    dataset, is_grid = DATASETS[name]
    found = assert_placed(dataset if kind == "in memory" else saved(dataset, format=kind))
    assert (found.crs, found.grid is not None, found.name) == (4326, is_grid, "t")


def test_projected_axes_with_no_attributes_in_kilometres_or_by_name():
    x, y = 585_000 + 100.0 * np.arange(7), 4_510_000 + 100.0 * np.arange(5)
    assert_placed(saved(grid(x, y, "xy").transpose()), crs=UTM)
    assert_placed(saved(grid(x, y, "ab")), x="a", y="b")
    with pytest.raises(gc.InputError, match=r"no x and y among 'b', 'a'. Name them with x= and y="):
        observe("a.nc", "t")
    with pytest.raises(gc.InputError, match="lists no coordinates"):
        observe(saved(grid(x, y, "xy").drop_vars(["x", "y"])), "t")
    dataset = grid(x, y, "xy").assign(crs=((), 0, CRS(UTM).to_cf()))
    dataset["t"].attrs["grid_mapping"] = "crs"
    in_km = dataset.assign_coords({n: (n, dataset[n].data / 1000, {"units": "km"}) for n in "xy"})
    assert assert_placed(saved(in_km)).crs == UTM


def test_packed_missing_and_invalid_values():
    dataset = grid()
    dataset["t"][0, :2] = [np.nan, 1300]
    dataset["t"].attrs["valid_range"] = np.array([0, 5000], "int16")
    packing = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 1000, "_FillValue": -1}
    assert_placed(saved(dataset, encoding={"t": packing}), 33)


def test_a_variable_must_be_chosen_and_a_date_may_be():
    dates = pd.to_datetime(["2020-01-01", "2020-01-02"])
    dataset = xarray.concat([grid() * 0, grid()], pd.Index(dates, name="time"))
    path = saved(dataset.assign(u=dataset["t"]))
    with pytest.raises(gc.InputError, match=r"variables \['t', 'u'\]. Choose one with value="):
        observe(path, None)
    with pytest.raises(gc.InputError, match=r"no variable 'tt'. Did you mean 't'"):
        observe(path, "tt")
    series = observe(path, "t")[0]
    assert set(series.axis_columns[0].shown(series.along[0])) == set(
        dates.to_numpy("datetime64[ms]")
    )
    with pytest.raises(gc.InputError, match=r"2 layers along 'time'.*where=\{'time': '?1'?\}"):
        observe(dataset.assign_coords(time=[1, 2]), "t")
    assert assert_placed(path, where={"time": "2020-01-02"}).grid is not None
    assert_placed(saved(dataset), value=2)
    stations = dataset.stack(station=["lon", "lat"]).reset_index("station")
    assert_placed(saved(stations), where={"time": "2020-01-02"})


@allow("noise")
def test_a_station_file_brings_its_covariates_and_serves_as_targets():
    table = DEGREES.assign(depth=np.arange(30.0) % 7).rename_axis("station")
    path = saved(table.to_xarray())
    model = quick(path, "zinc", covariates=["depth"], crs=4326)
    expected = quick(table, "zinc", covariates=["depth"], crs=4326).predict(table)
    np.testing.assert_array_equal(model.predict(path)["upper"], expected["upper"])


@allow("unsupported")
def test_a_geotiff_is_north_up_unless_like_asks_otherwise():
    array = grid()["t"]
    model = quick(array, crs=4326, covariance=gc.Matern(1, 9, 2e4, 1))
    with rasterio.open(model.to_raster("map.tif", observed="keep")) as dataset:
        assert (dataset.transform.e < 0, dataset.bounds.top) == (True, pytest.approx(49.45))
        np.testing.assert_allclose(dataset.read(4), array[::-1], rtol=1e-6)
    like = array.rio.write_crs(4326)
    np.testing.assert_allclose(
        read(model.to_raster("b.tif", like=like, observed="keep"))[3], array, rtol=1e-6
    )
    assert model.to_xarray().y[0] == pytest.approx(49)


@pytest.mark.parametrize("name", ["transposed", "known by their units", "uneven", "stations"])
def test_without_the_extra_only_a_plain_grid_is_read(name, monkeypatch):
    plain = grid(attrs=(EAST, NORTH)).assign_attrs(Conventions="CF-1.8")
    plain.to_netcdf("plain.nc")
    path = saved(plain.transpose("lon", "lat") if name == "transposed" else DATASETS[name][0])
    monkeypatch.setitem(sys.modules, "xarray", None)
    assert_placed("plain.nc", value=None)
    with pytest.raises(gc.MissingExtraError, match=r'pip install "\.\[xarray\]"'):
        observe(path, "t")


def mapped(x, y, units, **mapping):
    attrs = [{"units": units, "standard_name": f"projection_{each}_coordinate"} for each in "xy"]
    dataset = grid(x, y, "xy", attrs).assign(mapping=((), 0, mapping))
    dataset["t"].attrs["grid_mapping"] = "mapping"
    return saved(dataset)


@pytest.mark.parametrize(
    ("units", "metres"), [("kilometre", 1e3), ("1000 m", 1e3), ("100 km", 1e5)]
)
def test_axes_and_the_false_origin_are_in_the_stated_unit(units, metres):
    mapping = CRS(3034).to_cf()
    del mapping["crs_wkt"]
    mapping |= {key: mapping[key] / metres for key in ("false_easting", "false_northing")}
    found, _ = observe(
        mapped(4e6 / metres + LON - 9, 2.8e6 / metres + LAT - 49, units, **mapping), "t"
    )
    to_degrees = Transformer.from_crs(found.crs, found.crs.geodetic_crs, always_xy=True)
    np.testing.assert_allclose(to_degrees.transform(found.x.min(), found.y.min()), (10, 52))


def test_radians():
    satellite = {"perspective_point_height": 35786023.0, "sweep_angle_axis": "x"}
    path = mapped(LON / 300, LAT / 900, "rad", grid_mapping_name="geostationary", **satellite)
    assert observe(path, "t")[0].x.min() == pytest.approx(0.03 * 35786023)
    angles = {
        name: (name, np.radians(axis), {"units": "radian"})
        for name, axis in (("lon", LON), ("lat", LAT))
    }
    assert_placed(saved(grid().assign_coords(angles)))


def test_where_applies_to_coordinates_of_any_shape():
    land = (("lat", "lon"), np.eye(5, 7, dtype=int))
    path = saved(grid().assign_coords(at=pd.Timestamp("2020-01-01"), land=land))
    assert_placed(path, 5, where={"at": "2020-01-01", "land": 1})
    with pytest.raises(gc.InputError, match="no entry '2021-07-07'"):
        observe(path, "t", where={"at": "2021-07-07"})


@pytest.mark.parametrize("indexed", [False, True])
def test_ragged_arrays(indexed):
    counts = np.array([2, 1, 3, 1, 2])
    index = np.repeat(np.arange(5), counts)
    link = (
        ("obs", index, {"instance_dimension": "station"})
        if indexed
        else ("station", counts, {"sample_dimension": "obs"})
    )
    stations = {"lon": LON[:5], "lat": LAT, "name": np.array(list("abcde"), "S")}
    variables = {name: ("station", each) for name, each in stations.items()}
    dataset = xarray.Dataset(variables | {"t": ("obs", surface(LON[:5], LAT)[index]), "link": link})
    assert_placed(saved(dataset), 9)
    assert_placed(saved(dataset), 5, where={"name": ["a", "c"]})


@pytest.mark.parametrize("georeferenced", [False, True])
@pytest.mark.parametrize("part", [np.s_[2:3, ::2], np.s_[::-2, 3:4]], ids=["row", "column"])
def test_a_single_row_or_column_lies_at_its_coordinates(part, georeferenced):
    array = grid()["t"].rio.set_spatial_dims("lon", "lat")
    array = array.rio.write_crs(4326).rio.write_transform() if georeferenced else array
    assert_placed(array[part], array[part].size)


def test_days_since_an_epoch_are_not_taken_for_excels():
    cube = grid().expand_dims(time=[18_262.0, 18_263.0])
    cube["time"].attrs["units"] = "days since 1970-01-01"
    found, _ = observe(cube, "t", time="time")
    assert (found.axis_columns[0].is_dates, set(found.along[0])) == (False, {18_262, 18_263})


def test_other_variables_follow_a_choice_among_repeated_dates():
    dates = pd.to_datetime(["2020-01-01", "2020-01-02", "2020-01-01"])
    cube = grid().expand_dims(time=dates).assign(u=("time", [1.0, 2, 3]))
    found, _ = observe(cube, "t", ["u"], time="time", where={"time": "2020-01-01"})
    assert set(found.covariate_values[0]) == {1, 3}


def test_pandas_nullable_numbers_survive_to_xarray():
    table = DEGREES.assign(zinc=pd.array([None, *range(29)], "Int64"))
    np.testing.assert_array_equal(observe(table.to_xarray())[0].values, range(29))
