"""Coordinates are read as their headings and cells say, and never put in the wrong place."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from fields import UTM
from pyproj import Transformer
from tables import DEGREES, METRES, SURVEY, assert_reads, observe, refusal, saved

import geoconformal as gc

LON, LAT, ZINC = (SURVEY[name] for name in ("lon", "lat", "zinc"))


def parts(angle):
    minutes, seconds = divmod(round(abs(angle) * 3600, 4), 60)
    return int(minutes // 60), int(minutes % 60), round(seconds, 4)


def spelled(pattern, angles, letters):
    """Angles in a pattern of d, m, s, the decimal dd and dm, the sign and the hemisphere h."""
    return [
        pattern.format(
            d=d, m=m, s=s, dd=abs(a), dm=round(m + s / 60, 6), sign="-" * (a < 0), h=letters[a < 0]
        )
        for a in angles
        for d, m, s in [parts(a)]
    ]


@pytest.mark.parametrize(
    "names",
    [
        "LONGITUDE,LATITUDE",
        "dec_long_va,dec_lat_va",
        "LongitudeMeasure,LatitudeMeasure",
        "ActivityLocation/LongitudeMeasure,ActivityLocation/LatitudeMeasure",
        "Site Longitude (WGS84),Site Latitude (WGS84)",
        "GPS_Long,GPS_Lat",
        "GPSLongitude,GPSLatitude",
        "decimalLongitude,decimalLatitude",
        "LON_DD,LAT_DD",
        "lon_deg,lat_deg",
        "X (Longitude),Y (Latitude)",
        "Longitude (°E),Latitude (°N)",
        "Longitude (decimal degrees),Latitude (decimal degrees)",
        "lon_degs,lat_degs",
        "Longitude (+E/-W),Latitude (+N/-S)",
        "Längengrad,Breitengrad",
        "Geographische Länge,Geographische Breite",
        "Longitud,Latitud",
        "Długość geograficzna,Szerokość geograficzna",
        "Долгота,Широта",
        "经度,纬度",
        "経度（度）,緯度（度）",
        "경도,위도",
    ],
)
def test_names_of_degrees(names):
    table = DEGREES.set_axis([*names.split(","), "zinc"], axis=1).iloc[:, ::-1]
    assert_reads(saved(table), DEGREES, crs=4326)
    assert assert_reads(table, DEGREES, "coordinates").crs == 4326


@pytest.mark.parametrize(
    "names",
    [
        "UTM_E,UTM_N",
        "utmE,utmN",
        "E,N",
        "UTM Easting (m),UTM Northing (m)",
        "EASTING_UTM18N,NORTHING_UTM18N",
        "Rechtswert,Hochwert",
        "Ost,Nord",
        "Este,Norte",
        "X_L93,Y_L93",
        "Coordonnée X,Coordonnée Y",
        "POINT_X,POINT_Y",
        "Xlocation,Ylocation",
        "X (Easting),Y (Northing)",
    ],
)
def test_names_of_projected_coordinates(names):
    table = METRES.set_axis([*names.split(","), "zinc"], axis=1).iloc[:, ::-1]
    assert_reads(saved(table), METRES, crs=UTM)


def test_other_columns_do_not_pass_for_coordinates():
    others = {"N": 0.2, "E": 7, "lat_min": 40.5, "lat_max": 41, "lon_error": 3, "direction": "S"}
    assert_reads(saved(DEGREES.assign(**others)), DEGREES, crs=4326)
    assert_reads(saved(METRES.assign(N=0.2, location="Hall", zone=1)), METRES, crs=UTM)
    assert_reads(saved(SURVEY), METRES, crs=UTM)
    assert_reads(saved(SURVEY), DEGREES, crs=4326)


@pytest.mark.parametrize(
    "names", ["Y (Easting),X (Northing)", "Y_East,X_North", "y [Rechtswert],x [Hochwert]"]
)
def test_a_heading_outranks_the_letter_x(names):
    table = METRES.set_axis([*names.split(","), "zinc"], axis=1)
    assert_reads(saved(table.iloc[:, ::-1]), METRES, crs=UTM)
    x, y, _ = table.columns
    assert "Swap x= and y=" in refusal(observe, table, x=y, y=x)


@pytest.mark.parametrize(
    "name", ["Longitude (°W)", "Longitude W", "lon_degW", "West Longitude", "LON [degrees_west]"]
)
@pytest.mark.parametrize("sign", [1, -1])
def test_degrees_west(name, sign):
    table = pd.DataFrame({name: sign * LON, "Latitude (S)": -LAT + 80, "zinc": ZINC})
    assert_reads(saved(table), DEGREES.assign(lat=LAT - 80), "coordinates", crs=4326)


@pytest.mark.parametrize(
    ("header", "factor"),
    [
        ("Easting (km),Northing (km),zinc", 1e-3),
        ("x_ft,y_ft,zinc", 1 / 0.3048),
        ("x,y,zinc\nkm,km,mg/kg", 1e-3),
    ],
)
def test_units_of_length(header, factor):
    path = saved(header + "\n" + (METRES * [factor, factor, 1]).to_csv(index=False, header=False))
    assert_reads(path, METRES, "coordinates", crs=UTM)
    np.testing.assert_allclose(
        observe(path)[0].x, METRES["x"] * factor
    )  # With no CRS, as they are.


@pytest.mark.parametrize(
    "pattern",
    [
        "{d}°{m}'{s}\"{h}",
        "{d}° {m}′ {s}″ {h}",
        "{d}º{m}’{s}’’{h}",
        "{h} {d}° {dm}'",
        "{h}{d} {dm}",
        "{sign}{d} {m} {s}",
        "{sign}{d}:{m:02}:{s}",
        "{d}-{m}-{s}{h}",
        "{d}d{m}m{s}s {h}",
        "{sign}{d}d {m}m {s}s",
        "{d} deg {m}' {s}\" {h}",
        "{sign}{d}度{m}分{s}秒",
        "{dd}{h}",
        "{dd}° {h}",
        "{h} {dd}",
        "{sign}{dd}°",
    ],
)
@pytest.mark.parametrize("shift", [(0, 0), (73.99, -40.74)], ids=["as they are", "around 0"])
def test_spellings_of_angles(pattern, shift):
    expected = (
        (DEGREES + np.array([*shift, 0])).round(6).query("abs(lon) > 1e-4 and abs(lat) > 1e-4")
    )
    table = expected.assign(
        lon=spelled(pattern, expected["lon"], "EW"), lat=spelled(pattern, expected["lat"], "NS")
    )
    assert_reads(saved(table), expected, crs=4326)
    commas = table.map(lambda cell: str(cell).replace(".", ","))
    assert_reads(saved(commas.to_csv(index=False, sep=";")), expected, crs=4326)


def test_letters_show_which_column_is_the_latitude():
    table = pd.DataFrame({"x": spelled("{dd}{h}", LAT, "NS"), "y": spelled("{dd}{h}", LON, "EW")})
    assert_reads(table.assign(zinc=ZINC), DEGREES, "coordinates")


@pytest.mark.parametrize(
    "header",
    [
        "lat_deg,lat_min,lat_sec,lat_hem,lon_deg,lon_min,lon_sec,lon_hem",
        "LatD,LatM,LatS,NS,LongD,LongM,LongS,EW",
        "Latitude,Min,Sec,N/S,Longitude,Min,Sec,E/W",
        "Latitude Degrees,Latitude Minutes,Latitude Seconds,LatitudeRef,"
        "Longitude Degrees,Longitude Minutes,Longitude Seconds,LongitudeRef",
        "Lat (deg),Lat (min),Lat (sec),Hemisphere,Lon (deg),Lon (min),Lon (sec),Hemisphere",
    ],
)
def test_parts_of_an_angle_in_columns_of_their_own(header):
    lat, lon = spelled("{d},{m},{s},{h}", -LAT, "NS"), spelled("{d},{m},{s},{h}", LON, "EW")
    text = "\n".join([f"{header},zinc", *map("{},{},{}".format, lat, lon, ZINC)])
    assert_reads(saved(text), DEGREES.assign(lat=-LAT), "coordinates", crs=4326)


def test_a_hemisphere_column_and_minus_zero_degrees():
    table = DEGREES.assign(lon=-LON, hemisphere="West")
    assert_reads(saved(table), DEGREES, "coordinates", crs=4326)
    path = saved("lat,lat_min,lon,lon_min,zinc\n51,30,-0,30,1\n51,15,0,45,2\n50,6,-1,6,3")
    expected = [[-0.5, 51.5, 1], [0.75, 51.25, 2], [-1.1, 50.1, 3]]
    assert_reads(path, expected, "coordinates", crs=4326)


def test_rows_of_another_utm_zone():
    other = Transformer.from_crs(UTM, 32619).transform(METRES["x"][:5], METRES["y"][:5])
    table = METRES.assign(zone=["19T"] * 5 + ["18T"] * 25)
    table.iloc[:5, :2] = np.transpose(other)
    assert_reads(saved(table), METRES, "coordinates", crs=UTM)


@pytest.mark.parametrize(
    ("name", "pattern", "notices"),
    [
        ("coordinates", "{lat}, {lon}", ["coordinates"]),
        ("Location", "({lat},{lon})", ["coordinates"]),
        ("lat/lon", "{lat} {lon}", []),
        ("lon_lat", "[{lon}, {lat}]", []),
        ("Coordinates (lon, lat)", "{lon};{lat}", []),
        ("GPS", "{north} {west}", []),
        ("position", "{west}, {north}", []),
        ("location", "POINT ({lon} {lat})", []),
        ("geom", "SRID=4326;POINT({lon} {lat})", []),
    ],
)
def test_both_coordinates_in_one_column(name, pattern, notices):
    angles = [spelled("{d}° {m}' {s}\" {h}", *each) for each in ((LAT, "NS"), (LON, "EW"))]
    cells = [
        pattern.format(lon=a, lat=b, north=c, west=d)
        for a, b, c, d in zip(LON, LAT, *angles, strict=True)
    ]
    assert_reads(saved(pd.DataFrame({name: cells, "zinc": ZINC})), DEGREES, *notices, crs=4326)


def test_ewkt_and_wkb_bring_their_crs():
    points = shapely.set_srid(shapely.points(METRES["x"].to_numpy(), METRES["y"].to_numpy()), 32618)
    for cells in (
        [f"SRID=32618;{each}" for each in points],
        shapely.to_wkb(points, True, include_srid=True),
    ):
        path = saved(pd.DataFrame({"geom": cells, "zinc": ZINC}))
        assert assert_reads(path, METRES).crs == UTM
        with pytest.raises(gc.InputError, match="only labels data that have no CRS"):
            observe(path, crs=4326)


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("lon,lat", "9°61'E,49°N", r"\"9°61'E\" in row 3, whose minutes"),
        ("lon,lat", "-9.5E,49N", "row 3, which could lie on either side"),
        ("lon,lat", "9.5 O,49 N", "'9.5 O' in row 3, which is not a number or an angle"),
        ("lon,lat", "9.5-,49", "'9.5-' in row 3, which is not a number"),
        ("lon,lat", "9.5N,49N", "both coordinates are marked as latitudes"),
        ("lon,lat", "9.5,94", "latitude past 90.*first in row 3"),
        ("lon,lat,lat_min", "9,49,75", "'75' in row 3, which cannot be the minutes"),
        ("lon,lat,NS", "9,-49,N", "row 3, but 'lat' is negative"),
        ("coordinates", '"[9.2, 49.6]"', "either number could be the latitude"),
        ("coordinates", "near the church", "row 3, which is not a pair of coordinates"),
    ],
)
def test_doubtful_coordinates_are_refused_with_their_row(header, row, message):
    good = {"lon,lat": "9,49", "coordinates": '"49.1, 9.1"'}.get(
        header, "9,49," + "N5"["min" in header]
    )
    with pytest.raises(gc.InputError, match=message) as caught:
        observe(saved(f"{header},zinc\n{good},1\n{row},2"), crs=4326)
    assert "wells.csv" in str(caught.value)


@pytest.mark.parametrize(
    ("x", "y", "crs", "message"),
    [
        (SURVEY["y"], SURVEY["x"], UTM, "if x and y were swapped"),
        (SURVEY["x"] / 1e3, SURVEY["y"] / 1e3, 25832, "were in kilometres"),
        (SURVEY["x"] + 3e6, SURVEY["y"] + 1e6, 25832, "zone prefix 3 were dropped"),
        (LAT, LON, 4269, "swapped"),
    ],
)
def test_points_far_outside_their_crs_are_refused(x, y, crs, message):
    frame = gpd.GeoDataFrame({"zinc": ZINC}, geometry=gpd.points_from_xy(x, y, crs=crs))
    with pytest.raises(gc.InputError, match=message):
        gc.ConformalKriging("gaussian").fit(frame, np.asarray(x + y))


def test_a_crs_may_be_used_a_zone_or_two_away():
    assert_reads(METRES.assign(x=METRES["x"] + 8e5), METRES.assign(x=METRES["x"] + 8e5), crs=UTM)


def test_impossible_coordinates_say_what_they_may_be():
    with pytest.raises(gc.InputError, match=r"x 18585\d+.*zone prefix 18"):
        observe(METRES.assign(x=METRES["x"] + 18e6), crs=UTM)
    packed = [[100 * d + m + s / 60 for d, m, s in map(parts, each)] for each in (LON, LAT)]
    with pytest.raises(gc.InputError, match="degrees and minutes run together"):
        observe(DEGREES.assign(lon=packed[0], lat=packed[1]), crs=4326)


@pytest.mark.parametrize(
    ("header", "row", "place"),
    [
        ("Latitude (south negative),Longitude (west negative)", "49.5,-0.25", (-0.25, 49.5)),
        ("Latitude (- for South),Longitude (W is negative)", "49.5,9.25", (9.25, 49.5)),
        ("Latitude,Longitude (east negative)", "49.5,9.25", (-9.25, 49.5)),
        ("Latitud (Sur),Longitud (O)", "49.5,9.25", (-9.25, -49.5)),
        ("Latitude (o),Longitude (o)", "49.5,9.25", (9.25, 49.5)),
        ("Latitude,N/S Indicator,Longitude,E/W Indicator", "49.5,S,9.25,W", (-9.25, -49.5)),
        ("Latitude,North/South,Longitude,East/West", "49.5,S,9.25,W", (-9.25, -49.5)),
        ("lat,lon,LATHEM,LONHEM", "49.5,9.25,S,W", (-9.25, -49.5)),
        ("lat,lon,Hemisphere", "49.5,9.25,SW", (-9.25, -49.5)),
        ("lat,lon,Hemisphere", "49.5,9.25,Southern", (9.25, -49.5)),
        ("lon,lat,dir", "9.25,49.5,S", (9.25, 49.5)),
        ("Lat_DD,Lat_MM,Lat_SS,Lon_DD,Lon_MM,Lon_SS", "49,29,60,9,14,60", (9.25, 49.5)),
        ("Lat_deg,Lat_decmin,Lon_deg,Lon_decmin", "49,30.0,9,15.0", (9.25, 49.5)),
        ("LATDEG,LATMIN,LONDEG,LONMIN", "49,30,9,15", (9.25, 49.5)),
        ("Latitude,,,Longitude,,,zinc\nDeg,Min,Sec,Deg,Min,Sec", "49,30,0,9,15,0", (9.25, 49.5)),
        ("lat_va,long_va,dec_lat_va,dec_long_va", "493000,91500,49.5,9.25", (9.25, 49.5)),
        ("lon,lat,Länge", "9.25,49.5,10", (9.25, 49.5)),
        ("x,y,Länge,Breite", "500,600,10,20", (500, 600)),
        ("X,Y,Este,Norte", "500,600,10,20", (500, 600)),
    ],
)
def test_headings_and_their_neighbors_give_the_place(header, row, place):
    last = "mg/kg" if "zinc" in header else "zinc"
    found, _ = observe(saved(f"{header},{last}\n" + f"{row},1\n" * 3))
    np.testing.assert_allclose((found.x[0], found.y[0]), place)


def test_what_could_mean_two_places_is_refused():
    with pytest.raises(gc.InputError, match="east in some languages"):
        observe(saved(DEGREES.assign(lon_hem="O")))
    sizes = saved("X_ETRS,Y_ETRS,Länge,Breite,zinc\n" + "500000,5500000,10,20,5\n" * 3)
    with pytest.raises(gc.InputError, match="several sets"):
        observe(sizes)
    assert observe(sizes, crs=25832)[0].x[0] == 500_000


@pytest.mark.parametrize("name", ["Zone", "Huso", "UTM Zone No"])
def test_zones_are_converted_in_a_crs_that_is_not_called_utm(name):
    table = pd.DataFrame({name: [55, 56, None], "x": 4e5, "y": 6e6, "zinc": 1})
    moved = Transformer.from_crs(28356, 28355).transform(4e5, 6e6)[0]
    np.testing.assert_allclose(observe(table, crs=28355)[0].x, [4e5, moved, 4e5])


@pytest.mark.parametrize("name", ["Sample_No", "WellID", "PointNumber"])
def test_z_is_the_value_beside_an_identifier(name):
    points = gpd.GeoDataFrame(
        {name: np.arange(30) ** 2}, geometry=shapely.points(METRES.to_numpy()), crs=UTM
    )
    np.testing.assert_array_equal(observe(points, None)[0].values, ZINC)


def test_a_crs_that_is_given_must_suit_the_place_but_a_files_own_may_not():
    table = METRES.assign(x=LON + 200, y=LAT - 70)
    assert "outside its area of use" in refusal(observe, table, crs=4258)
    frame = gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table["x"], table["y"], crs=4258))
    assert not observe(frame)[1]
