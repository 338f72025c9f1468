"""The questions put to stored models, both when the fixtures were made and in every test run."""

import geopandas as gpd
import numpy as np
import pandas as pd
from fields import SOUTH, UTM, WEST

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
