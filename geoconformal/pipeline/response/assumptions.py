"""What the observations show the response to be: its limits, and whether it is whole numbers.

If none of n values breaks a rule, a new one does so with a chance of at most 1/(n + 1).
"""

from dataclasses import replace

import numpy as np

from geoconformal.common.arrays import Floats
from geoconformal.geo.observations import ABOVE, BELOW, Observations
from geoconformal.pipeline.response.response import Response, is_auto

_USUAL_CEILINGS = 1.0, 100.0
_NEAR_CEILING = 0.98
# The fewest values, and the least share of them, that make a pile at a limit.
_FEWEST_IN_PILE, _LEAST_SHARE = 3, 0.01
# An extreme is a limit if it is this many times as common as each of the next values.
_STANDS_OUT, _NEXT_VALUES = 8, 5
_FEWEST_FOR_WHOLE = 20


def with_assumptions(response: Response, limits: object, observations: Observations) -> Response:
    """The response with the limits that the data clearly keep to, if the setting is "auto"."""
    values = observations.values
    below, above = (values[observations.sides == side] for side in (BELOW, ABOVE))
    if is_auto(limits):
        low = -np.inf if len(below) else _piled_minimum(values)
        if np.isinf(low) and values.min() >= 0 and np.all(below > 0):
            low = 0.0
        high = np.inf if len(above) else 1.0 if _is_binary(observations) else _ceiling(values)
        response = replace(response, low=low, high=high)
    if _is_binary(observations) and (response.low, response.high) == (0, 1):
        return replace(response, transform=None).observed_as(values)  # It would only blur them.
    return response


def is_whole(response: Response, limits: object, observations: Observations) -> bool:
    """Whether to assume whole numbers. Limits that were set to be open turn that off."""
    if not is_auto(limits) and np.isinf([response.low, response.high]).all():
        return False
    enough = _is_binary(observations) or np.sum(observations.sides == 0) >= _FEWEST_FOR_WHOLE
    return bool(enough and np.all(observations.values % 1 == 0))


def is_presence(response: Response, limits: object, observations: Observations) -> bool:
    """Whether to assume that a value can only be 0 or 1."""
    is_unit = (response.low, response.high, response.transform) == (0, 1, None)
    return is_unit and is_whole(response, limits, observations)


def is_pile(count: int, total: int) -> bool:
    """Whether this many values at a limit are a mass that needs a chance of its own."""
    return max(_FEWEST_IN_PILE, _LEAST_SHARE * total) <= count < total


def _is_binary(observations: Observations) -> bool:
    values = observations.values
    is_measured = observations.censored is None
    return bool(is_measured and np.ptp(values) == 1 and np.isin(values, (0, 1)).all())


def _ceiling(values: Floats) -> float:
    if np.isfinite(piled := -_piled_minimum(-values)):
        return piled + 0.0
    for ceiling in _USUAL_CEILINGS:
        near = int(np.sum(values >= _NEAR_CEILING * ceiling))
        if values.max() <= ceiling and is_pile(near, len(values)):
            return ceiling
    return np.inf


def _piled_minimum(values: Floats) -> float:
    """The least value if it is far commoner than those beside it, and otherwise −∞."""
    if not is_pile(int(np.sum(values == values.min())), len(values)):
        return -np.inf
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= _NEXT_VALUES:  # Among a few classes, the commonest proves nothing.
        return -np.inf
    stands_out = counts[0] >= _STANDS_OUT * counts[1 : 1 + _NEXT_VALUES].max()
    return float(distinct[0]) if stands_out else -np.inf
