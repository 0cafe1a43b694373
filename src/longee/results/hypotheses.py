"""Linear hypotheses about the coefficients."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.utils.constraints import LinearConstraints
from scipy import special

from longee.arrays import FloatArray
from longee.errors import BoundaryWarning, EstimationError, InputError, SmallSampleWarning
from longee.inference.covariance import Inference
from longee.numerics.solver import invert
from longee.options import suggestion
from longee.results.model import Labels


class TooManyEquationsError(EstimationError):
    """The independent units are too few to test so many equations at once."""


@dataclass(frozen=True)
class HypothesisTest:
    """A joint test. The statistic is chi-square, or F where `df_denom` is given."""

    statistic: float
    df: int
    df_denom: float | None
    pvalue: float

    @classmethod
    def referred(cls, chi_square: float, df: int, df_denom: float | None) -> "HypothesisTest":
        """Refer a statistic to chi-square, or if `df_denom` is given, its ratio to `df` to F."""
        if df_denom is None:
            return cls(chi_square, df, None, float(special.chdtrc(df, chi_square)))
        ratio = chi_square / df
        return cls(ratio, df, df_denom, float(special.fdtrc(df, df_denom, ratio)))

    @classmethod
    def of(
        cls,
        distance: FloatArray,
        covariance: FloatArray,
        inference: Inference,
        matrix: FloatArray | None = None,
    ) -> "HypothesisTest":
        """The test that `distance` is zero. `matrix` is its derivative by the coefficients."""
        df = len(distance)
        shrinkage = 1.0
        df_denom: float | None = inference.df
        if inference.by_contrast is not None and matrix is not None:
            df_denom, shrinkage = inference.by_contrast.f_test(matrix)
            shrinkage *= df_denom > 0
        if (inference.rank is not None and df > inference.rank) or not shrinkage > 0:
            raise TooManyEquationsError(
                f"The independent units are too few to test these {df} equations at once. Test "
                "fewer, or each on its own with t_test."
            )
        if _is_singular(distance, covariance):
            raise TooManyEquationsError(
                "These equations cannot be tested, since their covariance is singular: the data "
                "show no variance in some combination of them. That happens where a level has too "
                "few subjects or clusters. Merge rare levels, or test fewer equations."
            )
        chi_square = float(distance @ invert(covariance) @ distance)
        return cls.referred(shrinkage * chi_square, df, df_denom)


def _is_singular(distance: FloatArray, covariance: FloatArray) -> bool:
    """Whether the variance in some direction is only rounding error. False if it is not finite."""
    if not np.isfinite(covariance).all():
        return False
    variances = covariance.diagonal()
    if (variances <= 1e-24 * distance**2).any():
        return True
    return bool(np.linalg.eigvalsh(covariance / np.sqrt(np.outer(variances, variances)))[0] < 1e-12)


def term_tests(
    test: Callable[[str], HypothesisTest], terms: Mapping[str, list[int]]
) -> pd.DataFrame:
    """A table with a row for each term's test. An untestable term gets NaN, and a warning."""
    rows = []
    for term, columns in terms.items():
        try:
            rows.append(astuple(test(term)))
        except EstimationError as error:
            has_few_units = isinstance(error, TooManyEquationsError) and columns
            category = SmallSampleWarning if has_few_units else BoundaryWarning
            warnings.warn(category(f"{term!r} has no test. {error}"), stacklevel=4)
            rows.append((np.nan, len(columns), None, np.nan))
    table = pd.DataFrame(rows, list(terms), ["statistic", "df", "df_denom", "p_value"])
    table = table.drop(columns="df_denom") if table["df_denom"].isna().all() else table
    return table.rename_axis("term")


def constraints(hypothesis: Any, labels: Labels) -> tuple[FloatArray, FloatArray]:
    """The matrix and right side of `L beta = c`, for coefficients in the design's basis."""
    matrix, values = _raw_constraints(hypothesis, labels)
    if labels.basis is None:
        return matrix, values
    return matrix @ labels.to_raw, values


def _raw_constraints(hypothesis: Any, labels: Labels) -> tuple[FloatArray, FloatArray]:
    """`L` and `c` for the coefficients that the formula names.

    A hypothesis is the name of a term, equations such as "a = b, c = 0", a list of either, a
    matrix `L`, or a pair `(L, c)`. A pandas `L` whose labels are coefficients is read by them.
    """
    names = labels.names
    if (
        isinstance(hypothesis, list)
        and hypothesis
        and all(isinstance(equations, str) for equations in hypothesis)
    ):
        pairs = [_raw_constraints(equations, labels) for equations in hypothesis]
        matrices, right_sides = zip(*pairs, strict=True)
        hypothesis = np.vstack(matrices), np.concatenate(right_sides)
    if isinstance(hypothesis, str) and hypothesis in labels.term_columns:
        hypothesis = np.eye(len(names))[labels.term_columns[hypothesis]]
    if isinstance(hypothesis, str):
        matrix, values = _parse(hypothesis, names)
    else:
        try:
            left, right = hypothesis if isinstance(hypothesis, tuple) else (hypothesis, 0.0)
            matrix = np.atleast_2d(np.asarray(_by_name(left, names), dtype=float))
            values = np.broadcast_to(np.asarray(right, dtype=float), len(matrix))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The hypothesis is not a matrix with a right side: {error}"
            ) from error
    if matrix.ndim != 2 or matrix.shape[1] != len(names):
        raise InputError(
            f"The hypothesis needs a column for each of the {len(names)} coefficients."
        )
    if not (len(matrix) and np.isfinite(matrix).all() and np.isfinite(values).all()):
        raise InputError("The hypothesis needs at least one equation, with finite numbers.")
    if np.linalg.matrix_rank(matrix) < len(matrix):
        raise InputError("The hypothesis repeats itself: one equation follows from the others.")
    return matrix, values


def _by_name(matrix: object, names: Sequence[str]) -> object:
    """Put the columns of a pandas `L` in the coefficients' order. Anything else is left as it is."""
    table = matrix.to_frame().T if isinstance(matrix, pd.Series) else matrix
    if not isinstance(table, pd.DataFrame) or not set(table.columns) <= set(names):
        return matrix
    return table.reindex(columns=list(names), fill_value=0)


def independent_rows(matrix: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Rewrite `L beta = c` with orthonormal rows, which keeps a joint test's arithmetic accurate."""
    rows, triangle = np.linalg.qr(matrix.T)
    return rows.T, np.linalg.solve(triangle.T, values)


def _parse(text: str, names: Sequence[str]) -> tuple[FloatArray, FloatArray]:
    """`L` and `c` of `L beta = c`, from equations such as "a = b, c = 0"."""
    # Names such as arm[T.b]:week hold operators, so they are swapped for plain ones first.
    plain = {name: f"b{number}_" for number, name in enumerate(names)}
    any_name = "|".join(re.escape(name) for name in sorted(names, key=len, reverse=True))
    swapped = re.sub(rf"(?<![\w.])`?({any_name})`?(?![\w.\[])", lambda match: plain[match[1]], text)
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
