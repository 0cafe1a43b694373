"""Linear hypotheses about the coefficients."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from formulaic.errors import FormulaicError
from formulaic.utils.constraints import LinearConstraints

from longee.arrays import FloatArray
from longee.core.inference import Inference
from longee.core.solver import invert
from longee.errors import InputError
from longee.options import suggestion
from longee.panel.design import Design


@dataclass(frozen=True)
class HypothesisTest:
    """A joint test. The statistic is chi-square, or F where `df_denom` is given."""

    statistic: float
    df: int
    df_denom: int | None
    pvalue: float

    @classmethod
    def of(cls, distance: FloatArray, covariance: FloatArray, by: Inference) -> "HypothesisTest":
        df = len(distance)
        chi_square = float(distance @ invert(covariance) @ distance)
        statistic = chi_square if by.df is None else chi_square / df
        return cls(statistic, df, by.df, by.joint_p(chi_square, df))


def constraints(hypothesis: Any, design: Design) -> tuple[FloatArray, FloatArray]:
    """The matrix and right side of `L beta = c`, for coefficients in the design's basis."""
    matrix, values = _as_written(hypothesis, design)
    if design.basis is None:
        return matrix, values
    return matrix @ design.to_raw, values


def _as_written(hypothesis: Any, design: Design) -> tuple[FloatArray, FloatArray]:
    """`L` and `c` for the coefficients that the formula names.

    A hypothesis is the name of a term, equations such as "a = b, c = 0", a list of either, a
    matrix `L`, or a pair `(L, c)`.
    """
    names = design.names
    if isinstance(hypothesis, list) and all(isinstance(part, str) for part in hypothesis):
        parts = [_as_written(part, design) for part in hypothesis]
        hypothesis = np.vstack([m for m, _ in parts]), np.concatenate([v for _, v in parts])
    if isinstance(hypothesis, str) and hypothesis in design.term_columns:
        hypothesis = np.eye(len(names))[design.term_columns[hypothesis]]
    if isinstance(hypothesis, str):
        matrix, values = _parse(hypothesis, names)
    else:
        left, right = hypothesis if isinstance(hypothesis, tuple) else (hypothesis, 0.0)
        try:
            matrix = np.atleast_2d(np.asarray(left, dtype=float))
            values = np.broadcast_to(np.asarray(right, dtype=float), len(matrix))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The hypothesis is not a matrix with a right side: {error}"
            ) from error
    if matrix.ndim != 2 or matrix.shape[1] != len(names):
        raise InputError(
            f"The hypothesis needs a column for each of the {len(names)} coefficients."
        )
    if np.linalg.matrix_rank(matrix) < len(matrix):
        raise InputError("The hypothesis repeats itself: one equation follows from the others.")
    return matrix, values


def independent_rows(matrix: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The same joint hypothesis with orthonormal rows, which keeps its arithmetic accurate."""
    rows, triangle = np.linalg.qr(matrix.T)
    return rows.T, np.linalg.solve(triangle.T, values)


def _parse(text: str, names: Sequence[str]) -> tuple[FloatArray, FloatArray]:
    # Names such as arm[T.b]:week hold operators, so they are swapped for plain ones first.
    plain = {name: f"b{number}_" for number, name in enumerate(names)}
    any_name = "|".join(re.escape(name) for name in sorted(names, key=len, reverse=True))
    swapped = re.sub(rf"(?<![\w.])`?({any_name})`?(?![\w.\[])", lambda m: plain[m[1]], text)
    for word in re.findall(r"(?<![\w.])[^\W\d][\w.\[\]:]*", swapped):
        if word not in plain.values():
            raise InputError(
                f"The hypothesis names {word!r}, which is no coefficient. {suggestion(word, names)}"
            )
    try:
        parsed = LinearConstraints.from_spec(swapped, variable_names=list(plain.values()))
    except (FormulaicError, RuntimeError, ValueError) as error:
        raise InputError(f"The hypothesis {text!r} is not a set of linear equations.") from error
    return np.asarray(parsed.constraint_matrix, float), np.asarray(parsed.constraint_values, float)
