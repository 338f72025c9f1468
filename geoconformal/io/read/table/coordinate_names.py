"""The usual names of coordinate columns, as one table.

Names are matched without their case, accents, punctuation or `QUALIFIERS`.
"""

NAMES = {
    # Letters, which some countries' surveyors use the other way round.
    "x": "x xc xloc xlocation xpos xcoord xcoordinate xkoordinate coordx pointx",
    "y": "y yc yloc ylocation ypos ycoord ycoordinate ykoordinate coordy pointy",
    "easting": (
        "easting eastings east e utme "
        "rechtswert rechts ostwert ost oost oest øst østing est este leste itä "
        "восток 东坐标 東經距 東距 동향"
    ),
    "northing": (
        "northing northings north n utmn "
        "hochwert hoch nordwert nord noord norte norr pohjoinen "
        "север 北坐标 北距 북향"
    ),
    "longitude": (
        "lon long lng longitude lons xlong xlon navlon gpslongitude decimallongitude "
        "longitud longitudine longitudinea länge laenge längengrad laengengrad lengtegraad lengte "
        "lengdegrad længdegrad pituusaste długość délka hosszúság boylam bujur "
        "долгота довгота μήκος 经度 經度 経度 경도 ลองจิจูด kinhđộ"
    ),
    "latitude": (
        "lat latitude lats xlat navlat gpslatitude decimallatitude "
        "latitud latitudine latitudinea breite breitengrad breedtegraad breedte "
        "breddegrad leveysaste szerokość šířka szélesség enlem lintang "
        "широта πλάτος 纬度 緯度 위도 ละติจูด vĩđộ"
    ),
    "wkt": "wkt ewkt wkb geometry geom thegeom wktgeom geomwkt wkbgeometry",
    # Both coordinates in one column, in an order that the name gives or does not.
    "latitude, longitude": "latlon latlong latlng latitudelongitude yx",
    "longitude, latitude": "lonlat longlat lnglat longitudelatitude xy",
    "both": (
        "coordinates coordinate coords coord location geolocation position gps geopoint "
        "koordinaten coordonnées coordenadas coördinaten координаты 坐标 座標"
    ),
}

USUAL = "x y lon long lng longitude lat latitude easting northing east north"
"""Names that outrank the others, of which some also mean length and width."""

QUALIFIERS = (
    "coord coords coordinate coordinates koord koordinate coordonnée coordenada pos position loc "
    "location point pt collar hole bh well gps gnss map grid site station sample "
    "activity monitoring measure value va "
    "of the geo geographic geographische geografische geograficzna zeměpisná centroid center "
    "dec decimal dd dms ddm utm gk bng osgb osgb36 rd lv95 lv03 l93 lambert lambert93 mga itm nztm "
    "wgs wgs84 nad nad27 nad83 etrs etrs89 gda94 gda2020 sweref99 sirgas 84 83 27 89 93 zone"
)
"""Words that may stand beside a name: Site_Latitude, X_UTM, dec_long_va."""

LENGTHS = {
    1.0: "m meter meters metre metres",
    1e3: "km kilometer kilometers kilometre kilometres",
    0.3048: "ft foot feet usft ftus",
    1609.344: "mi mile miles",
}
"""The words for units of length, by their size in metres."""

PARTS = {
    "degrees": "d deg degs degree degrees grad grados degrés graus",
    "minutes": "min mins decmin minute minutes minuten minutos",
    "seconds": "sec secs second seconds sek sekunden segundos secondes",
    "hemisphere": "h hem hemi hemisphere dir direction ref ns ew we sn nors eorw",
}
"""The words for the parts of an angle that may have columns of their own."""
