"""The questions put to stored models, both when the fixtures were made and in every test run."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from fields import SOUTH, UTM, WEST, north_up, write_raster

RESULTS = ["lower", "upper", "width", "prediction", "distance", "supported"]


class Quadratic:
    """A user's own regressor. The pickles in data/version1 name this class and module."""

    def fit(self, design, values):
        self.slopes = np.linalg.lstsq(self.terms(design), values, rcond=None)[0]
        return self

    def predict(self, design):
        return self.terms(design) @ self.slopes

    def terms(self, design):
        return np.column_stack([np.ones(len(design)), design, design**2])


def distance_from_median(coords, values, site, value):
    """A user's own score, which one of the pickles names."""
    return abs(value - np.median(values))


def targets():
    """Twenty places among the data, and six from just outside them to 20 km away."""
    rng = np.random.default_rng(5)
    away = [[-40, 500], [1150, 300], [500, 1400], [-700, -700], [3000, 500], [20_000, 0]]
    x, y = (np.vstack([rng.uniform(20, 980, (20, 2)), away]).round(1) + np.array([WEST, SOUTH])).T
    columns = {"soil": ["clay", "sand"] * 13, "depth": np.linspace(0.1, 2.9, 26)}
    frame = gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(x, y, crs=UTM))
    return frame.assign(zinc=np.linspace(42, 60, 26))


def answers(model):
    """A model's numbers, with one row for each question and target."""
    places = targets()
    options = {"level": 0.8, "extras": ["distance", "supported"], "exceeds": [48, 55]}
    columns = [*RESULTS, "p_gt_48", "p_gt_55"]
    # Far from the data a covariate raster has ended, so those targets bring their own values.
    slope = {"slope": np.linspace(5, 390, 26)} if "slope" in model.summary() else None
    contour, holdout = model.plausibility(places[:1]), (places[:8], "zinc")
    tables = {
        "near": model.predict(places[:20], **options)[columns],
        "far": model.predict(places, covariates=slope, **options)[columns][20:],
        "leave-out": model.validate(level=0.8).points[[*RESULTS, "plausibility"]][:12],
        "hold-out": model.validate(holdout, level=0.8).points[[*RESULTS, "plausibility"]],
        "contour": pd.DataFrame({"plausibility": contour([44, 50, 53, 58])}),
    }
    return pd.concat([table.assign(question=name) for name, table in tables.items()])


def dated_targets():
    """The same places, with dates and depths that run from among the data's to beyond them."""
    dates = pd.Timestamp("2021-03-01") + pd.to_timedelta(np.arange(26) * 7 % 26, "D")
    return targets().assign(date=dates, down=np.arange(26) * 5 % 13 / 2, slope=np.arange(26) * 9.0)


def wider_answers(model, values):
    """More of a model's numbers, for `values` like its own. None of them needs a new fit."""
    places, summary = dated_targets().assign(zinc=values), model.summary()
    first, second = np.quantile(values, [0.3, 0.8], method="lower")
    at = {"time": "2021-03-09"} if "\n  time " in summary else {}
    at |= {"z": 2.0} if "\n  z " in summary else {}
    zones = places[:2].set_geometry(
        [shapely.box(WEST + a, SOUTH + a, WEST + b, SOUTH + b) for a, b in ((200, 350), (0, 999))],
        crs=UTM,
    )
    options = {"extras": ["distance", "supported"], "exceeds": [first, second]}
    tables = {f"{e:.0%}": model.predict(places, level=e, **options) for e in (0.5, 0.9)}
    tables["zones"] = model.zonal_mean(zones, exceeds=[first, second], **at)
    tables["hold-out"] = model.validate((places[:8], "zinc"), level=0.8).points
    tables["contour"] = pd.DataFrame({"plausibility": model.plausibility(places[:1])(values[:6])})
    if not at and "\n  groups " not in summary:
        tables["leave-out"] = model.validate(level=0.8).points[:12]
    kept = [*RESULTS, "first", "second", "plausibility"]
    rows = []
    for name, table in tables.items():
        chances = table.filter(like="p_gt").columns if name not in ("hold-out", "leave-out") else ()
        table = pd.DataFrame(table).rename(columns=dict(zip(chances, kept[-3:], strict=False)))
        rows.append(table.reindex(columns=kept).assign(question=name))
    return pd.concat(rows, ignore_index=True)


def write_large_slope():
    """A covariate that is too large to be held inside a model, which keeps only its path."""
    cells = np.add.outer(np.arange(2100) // 7, np.arange(2100) // 23).astype(np.int16)
    return write_raster("slope.tif", cells, north_up(0.5, WEST - 25, SOUTH + 1025))


def widest_answers(model, values):
    """`wider_answers` with draws, a joint level and a period; for classes, their chances."""
    places, summary = dated_targets().assign(zinc=values), model.summary()
    if isinstance(values[0], str):
        zone = places[:1].set_geometry(places[:1].buffer(200))
        tables = {"points": model.predict(places), "zone": model.zonal_mean(zone)}
        names = {"p_peat": "first", "p_loam": "second", "width": "width"}
        rows = [
            pd.DataFrame(table).filter(names).rename(columns=names).assign(question=name)
            for name, table in tables.items()
        ]
        return pd.concat(rows, ignore_index=True)
    tables = {"joint": model.predict(places[:2], level=0.6, joint=True)[RESULTS[:4]]}
    if "distance_from_median" not in summary:
        tables["draws"] = pd.DataFrame(model.simulate(places[:4], 2), columns=["first", "second"])
    if "\n  time " in summary and "\n  z " not in summary:
        tables["period"] = model.predict(places[:4], period="2021-03")[RESULTS[:4]]
    if "copper" in summary:
        tables["measured"] = model.predict(places[:4].assign(copper=9.5))[RESULTS[:4]]
    rows = [table.assign(question=name) for name, table in tables.items()]
    return pd.concat([wider_answers(model, values), *rows], ignore_index=True)
