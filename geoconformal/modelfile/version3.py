"""Format version 3, read by converting it to version 4.

Version 3 held plain paths, every station of a join, and notices that quote unused data. Those are
kept for the model's owner, and are marked so that they are not stored or shown to clients again.
"""

import re
from pathlib import PureWindowsPath

import numpy as np

from geoconformal.io.hidden_paths import hide_inputs, hide_path
from geoconformal.methods.base import State

_QUOTING_CODES = {
    *("columns-left-out", "columns-renamed", "layer-chosen", "limits-unused", "odd-groups"),
    *("other-spellings", "qualifiers-unused", "several-locations", "summary-rows"),
    *("tracks-not-found", "units-row"),
}
_LIST_OF_KEYS = re.compile(r"""(?<=does not list| no place for) \(['"].*?(['"]|more)\)""")


def upgrade_model(old: State, folder: str | None) -> State:
    """The version 4 state of a fitted model that was saved in this folder, if in any."""
    inputs = [(each, None) if isinstance(each, str) else each for each in old["inputs"]]
    return old | {
        "observations": upgrade_observations(old["observations"], folder),
        "inputs": hide_inputs(inputs, folder),
        "notices": list(map(_notice, old["notices"])),
        "others": [upgrade_model(each, folder) for each in old.get("others", ())],
        "if_measured": (inner := old.get("if_measured")) and upgrade_model(inner, folder),
    }


def upgrade_observations(old: State, folder: str | None) -> State:
    """The version 4 state of some observations."""
    return old | {
        "covariates": [_covariate(each, folder) for each in old["covariates"]],
        "reading": (reading := old.get("reading")) and _reading(reading, old["x"] + 1j * old["y"]),
        "others": [upgrade_observations(each, folder) for each in old.get("others", ())],
    }


def _covariate(old: State, folder: str | None) -> State:
    raster = old["raster"]
    if raster is None or not isinstance(cells := raster["cells"], dict):
        return old
    # A Windows path takes both kinds of slash, so this finds the name in a file from any system.
    place = {"file": PureWindowsPath(cells["path"]).name, "path": hide_path(cells["path"], folder)}
    return old | {"raster": raster | {"cells": cells | place}}


def _reading(old: State, observed_places: np.ndarray) -> State:
    if stations := old["stations"]:
        used = np.flatnonzero(np.isin(stations["x"] + 1j * stations["y"], observed_places))
        stations = stations | {"used": used}
    account = [(topic, _LIST_OF_KEYS.sub("", text)) for topic, text in old["account"]]
    return old | {"stations": stations, "account": account}


def _notice(old: State) -> State:
    finding = old["parts"][0]
    if old["code"] in _QUOTING_CODES:
        return old | {"public": ""}
    if old["code"] in ("repeated-sites", "rows-dropped"):
        return old | {"public": _LIST_OF_KEYS.sub("", finding)}
    return old
