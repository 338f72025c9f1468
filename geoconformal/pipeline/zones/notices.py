"""How much of each zone could be predicted and tested, and the notices of that."""

from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import Floats, sums_by
from geoconformal.common.feedback import notify
from geoconformal.common.text import counted
from geoconformal.pipeline.fitted import Fitted
from geoconformal.pipeline.predict import doubts_about
from geoconformal.pipeline.results import Counts
from geoconformal.pipeline.zones.lattices import Lattices, ZonePoints


class Shares(NamedTuple):
    """Each zone's area, the share of it that is known, and the shares of that with each doubt."""

    area: Floats
    known: Floats  # the share that has a place, a date and covariates
    unsupported: Floats  # as in `Doubts`
    too_far: Floats
    beyond_axes: Floats
    very_far: Floats
    extrapolated: Floats

    @classmethod
    def of(cls, fitted: Fitted, points: ZonePoints, distance: Floats) -> "Shares":
        """The shares of zones whose points lie at these distances from the data."""
        area, owner = points.whole_areas, points.owner
        known = sums_by(owner, points.areas, len(area))
        weights, doubts = (
            points.areas / known[owner],
            doubts_about(fitted, points.targets, distance),
        )
        shares = (sums_by(owner, weights * each, len(area)) for each in doubts)
        return cls(area, np.divide(known, area, out=np.zeros(len(area)), where=area > 0), *shares)

    @property
    def columns(self) -> dict[str, Floats]:
        """The columns that every result for zones has."""
        supported = np.round(self.known * (1 - self.unsupported), 9) + 0.0
        return {"area": self.area, "supported": supported}


def announce(lattices: Lattices, found: Shares, lower: Floats, upper: Floats) -> None:
    """Give the notices that points would get, for each zone in which some point has the problem."""
    fitted, lost, predicted = (
        lattices.fitted,
        (found.area > 0) & (found.known == 0),
        found.known > 0,
    )
    has_covariates = np.isfinite(lattices.along.sum(axis=0)) & bool(fitted.covariates)
    Counts(
        predicted=int(predicted.sum()),
        without_location=int(np.sum(lost & ~has_covariates)),
        without_covariate=int(np.sum(lost & has_covariates)),
        extrapolated=int(np.count_nonzero(found.extrapolated)),
        unsupported=int(np.count_nonzero(found.too_far)),
        beyond_axes=int(np.count_nonzero(found.beyond_axes)),
        very_far=int(np.sum(found.very_far > 0.999)),
        unbounded=int(np.sum(np.isinf(upper - lower))),
        negative=fitted.count_negative(lower),
    ).announce("zone", fitted.predictor.supported_distance)
    if (partial := predicted & (found.known < 1 - 1e-9)).any():
        notify(
            "partial-zones",
            f"In {counted(int(partial.sum()), 'zone')} a covariate is missing over part of the "
            f"area, at worst {100 - 100 * found.known[partial].min():.3g}%. The result is for the "
            "rest, and that part counts as unsupported.",
        )
