"""A Gaussian random field as a sum of waves: the spectral method.

With independent standard normal α and β, Σ a (α cos 2πfᵀx + β sin 2πfᵀx) has the covariance
Σ a² cos 2πfᵀ(x − x′). That is nearly a Matérn if the a² share out its spectrum. All draws have the
same waves and differ only in α and β, so together they cost one matrix product.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from geoconformal.common.arrays import MAP_AXES, Floats
from geoconformal.core.axes import Axis
from geoconformal.core.compiled.jit import compiled
from geoconformal.core.covariance.matern import Matern
from geoconformal.core.covariance.table import anisotropy_matrix, stretches

# Multiples of these, less their whole parts, fill the unit cube evenly: a Kronecker sequence.
_STRIDES = np.array([(5**0.5 - 1) / 2, 2**0.5, 3**0.5, 7**0.5])[:, None]


class Waves(NamedTuple):
    """Waves, with a column for each."""

    frequencies: Floats  # in cycles a unit, with a row for each row of coordinates
    amplitudes: Floats

    @classmethod
    def of(
        cls,
        part: Matern,
        axes: tuple[Axis, ...],
        scales: tuple[float, float],
        count: int,
        rng: np.random.Generator,
    ) -> Waves:
        """Waves with a Matérn's covariance, over distances between the two `scales`.

        Kriging's errors lie in short waves, which have little of the variance. So each octave gets
        as many waves as any other, and their amplitudes make up for that.
        """
        edges = np.geomspace(part.range / scales[1], part.range / scales[0], count + 1)
        radii = np.sqrt(edges[:-1] * edges[1:])
        # The share of the variance that lies above each frequency. The end bins take the tails.
        above = np.concatenate([[1], (1 + edges[1:-1] ** 2) ** -part.smoothness, [0]])
        variances = -np.diff(above) * part.partial_sill
        turns, *further = (_STRIDES * np.arange(count) + rng.random((len(_STRIDES), 1))) % 1
        rows = [radii * np.cos(np.pi * turns), radii * np.sin(np.pi * turns)]
        # The spectrum is Student's t, and so is each further frequency, given those before it.
        for signed in 2 * np.array(further[: 1 + len(axes)]) - 1:
            if len(rows) >= MAP_AXES:  # A mean along an axis depends on the slowest waves.
                variances, signed = variances * 2 * np.abs(signed), signed * np.abs(signed)
            freedom = 2 * part.smoothness + len(rows)
            spread = np.sqrt((1 + np.sum(np.square(rows), axis=0)) / freedom)
            rows.append(spread * special.stdtrit(freedom, (1 + signed) / 2))
        frequencies = np.array(rows) / (2 * np.pi * part.range)
        frequencies[:2] = np.reshape(anisotropy_matrix(part), (2, 2)).T @ frequencies[:2]
        frequencies[MAP_AXES:] *= np.reshape(stretches(part, axes), (-1, 1))
        return cls(frequencies, np.sqrt(variances * part.partial_sill / (variances.sum() or 1)))

    @classmethod
    def join(cls, parts: list[Waves]) -> Waves:
        """The waves of the sum of some fields."""
        return cls(*map(np.hstack, zip(*parts, strict=True)))

    @property
    def terms(self) -> int:
        """How many normal variables a draw takes."""
        return 2 * len(self.amplitudes)

    def at(self, coords: Floats) -> Floats:
        """The loadings on those variables: a row for each place, of a cos and then of a sin."""
        phases = np.empty(len(self.amplitudes))
        out = np.empty((coords.shape[1], 2, len(phases)))
        _evaluate(self.frequencies, self.amplitudes, np.ascontiguousarray(coords), phases, out)
        return out.reshape(len(out), self.terms)


@compiled
def _evaluate(
    frequencies: Floats, amplitudes: Floats, coords: Floats, phases: Floats, out: Floats
) -> None:
    """Fill `out` with a cos and a sin, to 1e-9. The library's functions are ten times slower."""
    for t in range(len(out)):
        phases[:] = 0
        for axis in range(len(coords)):
            place = coords[axis, t]
            for i in range(len(phases)):
                phases[i] += frequencies[axis, i] * place
        for i in range(len(phases)):
            # Taylor's series for a quarter of the angle, which is then doubled twice.
            x = (phases[i] - np.rint(phases[i])) * (np.pi / 2)
            s = x * x
            sin = -1 / 5040 + s * (1 / 362_880 - s * (1 / 39_916_800))
            sin = x * (1 + s * (-1 / 6 + s * (1 / 120 + s * sin)))
            cos = -1 / 720 + s * (1 / 40_320 - s * (1 / 3_628_800))
            cos = 1 + s * (-1 / 2 + s * (1 / 24 + s * cos))
            cos, sin = cos * cos - sin * sin, 2 * sin * cos
            out[t, 0, i] = amplitudes[i] * (cos * cos - sin * sin)
            out[t, 1, i] = amplitudes[i] * 2 * sin * cos
