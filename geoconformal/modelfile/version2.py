"""Format version 2, read by converting it to version 3. This file is frozen.

Version 2 held the value's variable at the top level, and each kind of response in its own way.
"""

import math

from geoconformal.methods.base import State

_LINK = "coefficients", "centre", "spread", "tested", "overall", "held_out"


def upgrade_model(old: State) -> State:
    """The version 3 state of a fitted model."""
    response, variables, kinds = old["response"], [old], dict[str, State]()
    for mass in old["masses"]:
        link = [mass["link"][key] for key in _LINK]
        if mass["indicator"] is None:
            kinds["presence"] = {"link": link}
            continue
        masses = kinds.setdefault("masses", dict.fromkeys(["floor", "ceiling"]))
        masses["floor" if mass["is_floor"] else "ceiling"] = [mass["beside"], len(variables), link]
        variables.append(mass["indicator"])
    least, most = response["detectable"]
    if math.isfinite(least) or math.isfinite(most):
        kinds["detection limits"] = {"least": least, "most": most}
    if response["whole"] and "presence" not in kinds:
        kinds["whole numbers"] = {}
    axes = old["observations"].get("axis_columns")
    return old | {
        "response": {key: response[key] for key in ("transform", "limits")},
        "transform_scores": response["scores"],
        "variables": variables,
        "revision": 2,
        "kinds": [{"kind": name, "state": state} for name, state in kinds.items()],
        "derived": [{"name": axes[-1][1], "axis": len(axes) - 1}] if old["z_in_trend"] else [],
    }
