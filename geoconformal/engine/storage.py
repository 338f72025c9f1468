"""Model files: a zip of `model.json` and plain .npy arrays. Loading one runs no code.

The JSON names objects by the keys of `_KINDS` and their fields by name, so those names are the
file format. To change one, raise `VERSION` and migrate the older tree in `load`.
"""

import json
import zipfile
import zlib
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from affine import Affine
from pyproj import CRS

from geoconformal.core.covariance import Matern, Nested
from geoconformal.core.kriging import Kriging
from geoconformal.core.regional import Regional
from geoconformal.core.sites import Sites
from geoconformal.engine.fitted import Fitted
from geoconformal.engine.settings import METHODS, Settings
from geoconformal.engine.trend import Linear
from geoconformal.errors import InputError
from geoconformal.gis.covariates import Covariate
from geoconformal.gis.files import staged
from geoconformal.gis.frame import Frame
from geoconformal.gis.grid import Grid
from geoconformal.gis.observations import Observations
from geoconformal.gis.rasters import Raster
from geoconformal.methods.adaptive.features import Yardstick
from geoconformal.methods.adaptive.predictor import AdaptivePredictor
from geoconformal.methods.adaptive.ring import Ring
from geoconformal.methods.full_conformal import FullConformal, Smoothing
from geoconformal.methods.gaussian import GaussianPredictor
from geoconformal.version import __version__

FORMAT, VERSION = "geoconformal-model", 1

_KINDS: dict[str, Any] = {
    "adaptive_predictor": AdaptivePredictor,
    "covariate": Covariate,
    "fitted": Fitted,
    "frame": Frame,
    "full_conformal": FullConformal,
    "gaussian_predictor": GaussianPredictor,
    "grid": Grid,
    "kriging": Kriging,
    "linear": Linear,
    "matern": Matern,
    "nested": Nested,
    "observations": Observations,
    "raster": Raster,
    "regional": Regional,
    "ring": Ring,
    "settings": Settings,
    "sites": Sites,
    "smoothing": Smoothing,
    "yardstick": Yardstick,
    **METHODS,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}


def save(fitted: Fitted, target: Path) -> None:
    """Write a model file."""
    arrays: dict[int, Any] = {}
    model = _encode(fitted, arrays)
    header = {"format": FORMAT, "version": VERSION, "written_by": __version__, "model": model}
    with (
        staged(target) as draft,
        zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr("model.json", json.dumps(header, indent=1))
        for number, array in enumerate(arrays.values()):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as entry:
                np.save(entry, array, allow_pickle=False)


def is_model_file(path: Path) -> bool:
    """Whether the file starts as a model file does, even if it is cut short."""
    if not path.is_file():
        return False
    with path.open("rb") as handle:
        start = handle.read(40)
    return start.startswith(b"PK") and start.endswith(b"model.json")


def load(path: Path) -> Fitted:
    """Read a model file."""
    if not is_model_file(path):
        raise InputError(
            f"{path.name} is not a geoconformal model. Make one with model.save(path)."
        )
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(archive.read("model.json"))
            if header["format"] == FORMAT and header["version"] == VERSION:
                return _checked(_decode(header["model"], archive))
            newer = header["format"] == FORMAT and header["version"] > VERSION
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        RuntimeError,
        OSError,
    ) as error:
        raise InputError(
            f"{path.name} is damaged or cut short ({error}). Copy it again, or fit and save anew."
        ) from error
    if not newer:
        raise InputError(
            f"{path.name} is not a geoconformal model. Make one with model.save(path)."
        )
    raise InputError(
        f"{path.name} has format version {header['version']}, which is newer than this "
        f"geoconformal can read ({VERSION}). Upgrade geoconformal."
    )


def _encode(value: Any, arrays: dict[int, Any]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, Affine):
        return {"affine": list(value[:6])}
    if isinstance(value, tuple | list):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, np.ndarray) and value.dtype != object:
        arrays.setdefault(id(value), value)
        return {"array": list(arrays).index(id(value))}
    if isinstance(value, CRS):
        return {"wkt": value.to_wkt()}
    if isinstance(value, pd.DataFrame):
        # Only the rows' labels: the user's other columns are no part of the model.
        labels = value.index.to_flat_index().to_numpy()
        labels = labels.astype(str) if labels.dtype == object else labels
        return {"index": _encode(labels, arrays), "name": _encode(value.index.name, arrays)}
    if type(value) in _NAMES:
        state = {f.name: _encode(getattr(value, f.name), arrays) for f in fields(value)}
        return {"kind": _NAMES[type(value)], "fields": state}
    raise InputError(
        f"This model holds your own code ({getattr(value, '__name__', type(value).__name__)}), and "
        "a model file holds only data. Store it with pickle instead, and load only pickles that "
        "you trust; or add the regressor's out-of-fold prediction to the data as a covariate."
    )


def _decode(node: Any, archive: zipfile.ZipFile) -> Any:
    match node:
        case list():
            return tuple(_decode(item, archive) for item in node)
        case {"affine": coefficients}:
            return Affine(*coefficients)
        case {"array": number}:
            with archive.open(f"{number}.npy") as entry:
                return np.lib.format.read_array(entry, allow_pickle=False)
        case {"wkt": text}:
            return CRS.from_wkt(text)
        case {"index": labels, "name": name}:
            return pd.DataFrame(
                index=pd.Index(_decode(labels, archive), name=_decode(name, archive))
            )
        case {"kind": kind, "fields": state}:
            return _KINDS[kind](**{name: _decode(item, archive) for name, item in state.items()})
    return node


def _checked(fitted: Fitted) -> Fitted:
    """Kernels do not check their indexes, so arrays of the wrong size must never reach them."""
    sites, predictor = fitted.kriging.sites, fitted.predictor
    sizes = [
        (sites.coords.shape, (3, len(sites))),
        (sites.counts.shape, (len(sites),)),
        (fitted.places.shape, (3, len(fitted.is_site))),
        (int(fitted.is_site.sum()), len(sites)),
    ]
    if isinstance(predictor, AdaptivePredictor):
        sizes.append((predictor.regional.centres.shape, (3, len(predictor.regional.means))))
    if any(found != expected for found, expected in sizes):
        raise ValueError("its arrays do not fit together")
    return fitted
