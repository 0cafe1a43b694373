"""Well-conditioned forms of the three designs, and the way back to the user's coefficients."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.design import conditioning
from longee.design.matrix import Design
from longee.equations.identification import require_full_rank
from longee.errors import EstimationError, InputError


def orthonormaliser(x: FloatArray, names: Sequence[str], model: str) -> FloatArray:
    """The matrix `A` for which `A @ x` has orthogonal rows of mean square 1."""
    rotation = conditioning.orthonormaliser(x, 1e-11)
    if rotation is not None:
        return rotation
    try:
        require_full_rank(x, names, model)
    except EstimationError as error:
        raise EstimationError(
            f"{error} A polynomial needs more different times than its degree."
        ) from error
    raise EstimationError(f"The terms of {model} are collinear.")


@dataclass(frozen=True)
class Polynomial:
    """Powers of one column, centred and scaled for the arithmetic and reported as raw powers."""

    column: str
    degree: int
    centre: float
    spread: float

    @classmethod
    def over(cls, values: FloatArray, column: str, degree: int, option: str) -> "Polynomial":
        """The polynomial that is centred and scaled for these values. `option` names its degree."""
        distinct = len(np.unique(values.round(9)))
        if distinct == 0:
            raise InputError("No subject has two visits, so there is no covariance to model.")
        if degree >= distinct:
            raise InputError(
                f"{option}={degree} is too high for these visits: there are {distinct} different "
                f"values of {column!r}. Use {option}={distinct - 1} or less."
            )
        return cls(column, degree, float(values.mean()), float(values.std()) or 1.0)

    @property
    def names(self) -> list[str]:
        return [str(power) for power in range(self.degree + 1)]

    def powers(self, values: FloatArray) -> FloatArray:
        standard = (np.asarray(values, dtype=float) - self.centre) / self.spread
        return np.array([standard**power for power in range(self.degree + 1)])

    def matrix(self, frame: pd.DataFrame) -> FloatArray:
        return self.powers(frame[self.column].to_numpy())

    @property
    def to_raw(self) -> FloatArray:
        """The matrix that turns coefficients of the standardised powers into those of raw powers."""
        powers = range(self.degree + 1)
        return np.array(
            [
                [math.comb(k, j) * (-self.centre) ** max(k - j, 0) / self.spread**k for k in powers]
                for j in powers
            ]
        )


Curve = Polynomial | Design
