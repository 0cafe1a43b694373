"""The result of `pool`: one model's fits to several imputed data sets, by Rubin's rules."""

import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.columns import with_columns
from longee.errors import InputWarning, SmallSampleWarning
from longee.inference import rubin
from longee.options import listed, number_between
from longee.results.adjusted import Adjusted, Question
from longee.results.hypotheses import HypothesisTest, term_tests
from longee.results.model import FittedModel
from longee.results.publication import Publishable
from longee.results.result import Result
from longee.results.summary import Summary, build_summary
from longee.results.tables import estimate_table, exponentiated

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Lines of the heading that say nothing of the pooled fit, even where every fit has the same.
_OWN_TO_A_FIT = ("Converged", "Log-likelihood")

FEW_DF = (
    "The pooled degrees of freedom fall to {:.2g}, which makes the intervals very wide. They start "
    "from the independent units less the coefficients, and fall with the missing information. Fit "
    "with se='kauermann-carroll' and reference='bell-mccaffrey', or give pool a df_complete, or "
    "impute more often."
)


def redated(rows: pd.DataFrame, source: FittedModel, target: FittedModel) -> pd.DataFrame:
    """One fit's covariates, with dates counted from another's origins."""
    own = source.panel.origins
    shifted = {
        name: rows[name] + (own[name] - origin) / pd.Timedelta(days=1)
        for name, origin in target.panel.origins.items()
        if name in rows and name in own
    }
    return with_columns(rows, shifted)


def _share_rows(tables: Sequence[pd.DataFrame]) -> bool:
    return all(one.index.equals(tables[0].index) for one in tables)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Pooled(Publishable, Adjusted):
    """Every table has the columns of a fit's, and then `df` and `fmi`.

    Those are the Barnard-Rubin degrees of freedom and the fraction of missing information. `_aligned`
    holds the fits with coefficients that count each date from the origin of its first.
    """

    fits: tuple[Result, ...]
    _aligned: tuple[Result, ...]
    _df_complete: float | None
    _doubts: tuple[str, ...]

    converged = True

    @property
    def _first(self) -> Result:
        return self._aligned[0]

    @property
    def _model(self) -> FittedModel:
        """The first fit's, for what all the fits share: the formula, the link and the names."""
        return self._first._model

    def _focus(self, term: str | None) -> str:
        return self._first._focus(term)

    @property
    def cov_type(self) -> str:
        """The kind of standard error in each fit."""
        return self._first.cov_type

    @property
    def dropped(self) -> pd.Series:
        """The most `rows` and `subjects` that any fit left out."""
        return pd.concat([fit.dropped for fit in self.fits], axis=1).max(axis=1)

    @property
    def nobs(self) -> int:
        return min(fit.nobs for fit in self.fits)

    @property
    def n_subjects(self) -> int:
        return min(fit.n_subjects for fit in self.fits)

    @property
    def n_clusters(self) -> int:
        return min(fit.n_clusters for fit in self.fits)

    def _complete_df(self, own: Any = None) -> Any:
        """`own` holds the degrees of freedom of each fit's estimates, if they have their own."""
        if self._df_complete is not None:
            return self._df_complete
        if self._first._inference.by_contrast is not None:
            return self.n_clusters - 1 if own is None else np.mean(own, axis=0)
        return max(self.n_clusters - len(self._first._names), 1)

    def _pooled(self, table_of: Callable[[Any], pd.DataFrame], alpha: float) -> pd.DataFrame:
        return self._combined([table_of(fit) for fit in self._aligned], alpha)

    def _combined(self, tables: Sequence[pd.DataFrame], alpha: float) -> pd.DataFrame:
        """Combine a table that each fit gives."""
        index = tables[0].index
        if not _share_rows(tables):
            index = index[np.all([index.isin(one.index) for one in tables], axis=0)].unique()
            lost = dict.fromkeys(row for one in tables for row in one.index if row not in index)
            message = f"Only some imputations have {listed(lost, 5)}, which cannot be pooled."
            warnings.warn(InputWarning(message), stacklevel=3)
            tables = [one[~one.index.duplicated()].reindex(index) for one in tables]
        estimates, errors = (
            np.array([one[name] for one in tables]) for name in ("estimate", "std_error")
        )
        df = self._complete_df([one["df"] for one in tables] if "df" in tables[0] else None)
        with np.errstate(all="ignore"):
            combined = rubin.combine(estimates, errors**2, df)
        table = estimate_table(combined.estimate, combined.variance, index, alpha, combined.df)
        return table.assign(fmi=combined.fmi)

    def _remarked(self, table: Any) -> Any:
        """The table, with a warning of degrees of freedom that are fewer than the coefficients'."""
        if (fewest := np.min(np.asarray(table["df"]), initial=np.inf)) < 1 <= self.df.min():
            warnings.warn(SmallSampleWarning(FEW_DF.format(fewest)), stacklevel=3)
        return table

    def _at_shared_levels(self, question: Question, alpha: float, **how: str) -> list[pd.DataFrame]:
        """Each fit's table. Where imputation changed a covariate's levels, those of all fits serve."""
        tables = [fit._averaged(question, alpha, **how) for fit in self._aligned]
        if _share_rows(tables):
            return tables
        first = self._model
        models = [fit._model for fit in self.fits]
        rows = pd.concat([redated(one.population()[0], one, first) for one in models])
        rows = rows.drop_duplicates(ignore_index=True)
        return [
            fit._averaged(question, alpha, redated(rows, first, fit._model), **how)
            for fit in self._aligned
        ]

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row per coefficient: estimate, std_error, statistic, p_value, lower, upper, df and fmi."""
        return self._pooled(lambda fit: fit.tidy(), alpha)

    @cached_property
    def _tidy(self) -> pd.DataFrame:
        return self.tidy()

    @property
    def params(self) -> pd.Series:
        return self._tidy["estimate"].copy()

    @property
    def bse(self) -> pd.Series:
        return self._tidy["std_error"].copy()

    @property
    def tvalues(self) -> pd.Series:
        return self._tidy["statistic"].copy()

    @property
    def pvalues(self) -> pd.Series:
        return self._tidy["p_value"].copy()

    @property
    def df(self) -> pd.Series:
        return self._tidy["df"].copy()

    @property
    def fmi(self) -> pd.Series:
        return self._tidy["fmi"].copy()

    @property
    def nuisance(self) -> pd.Series:
        """The averages of the fits' other estimates."""
        return (
            pd.concat([fit.nuisance for fit in self.fits], axis=1).mean(axis=1).rename("estimate")
        )

    def tidy_nuisance(self, alpha: float = 0.05) -> pd.DataFrame:
        tables = [fit.tidy_nuisance() for fit in self.fits]
        shared = [name for name in tables[0].index if all(name in one.index for one in tables)]
        table = self._combined([one.loc[shared] for one in tables], alpha)
        return self._first._with_nuisance_limits(table)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The lower and upper limits, in columns 0 and 1 as in statsmodels."""
        return self.tidy(alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    def cov_params(self) -> pd.DataFrame:
        """The total covariance: within imputations, and between them."""
        names = self._first._names
        within = np.mean([fit.cov_params().loc[names, names] for fit in self._aligned], axis=0)
        between = rubin.between_covariance(np.array([fit.params[names] for fit in self._aligned]))
        return pd.DataFrame(within + between, names, names)

    def ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Exponentiated coefficients, as a fit's `ratios` gives them."""
        return exponentiated(self.tidy(alpha)).loc[self._first.ratios().index]

    def t_test(self, hypothesis: Any, alpha: float = 0.05) -> pd.DataFrame:
        """Each equation of a linear hypothesis on its own."""
        return self._remarked(self._pooled(lambda fit: fit.t_test(hypothesis), alpha))

    def _averaged(self, question: Question, alpha: float, **how: str) -> pd.DataFrame:
        """Means are combined on the response's scale, and ratios as their logs."""
        return self._remarked(self._combined(self._at_shared_levels(question, alpha, **how), alpha))

    def _effects(self, names: Sequence[str], alpha: float, covariates: str) -> pd.DataFrame:
        if not names:
            return super()._effects(names, alpha, covariates)
        return self._remarked(pd.concat([self._effect(name, alpha, covariates) for name in names]))

    def _effect(self, name: str, alpha: float, covariates: str) -> pd.DataFrame:
        tables = self._at_shared_levels(
            lambda one: one.effects([name]), alpha, covariates=covariates
        )
        if name not in self._model.design.levels and len(set(map(len, tables))) == 1:
            # Steps that each data set learns, as at its median, correspond by their order.
            tables = [one.set_axis(tables[0].index) for one in tables]
        return self._combined(tables, alpha)

    def wald_test(self, hypothesis: Any) -> HypothesisTest:
        """The joint test D1, of a hypothesis as in a fit's `wald_test`."""
        own: list[Any] = [fit.wald_test(hypothesis).df_denom for fit in self._aligned]
        matrix, values = self._first._joint(hypothesis)
        matrices = [matrix @ self._to_first_basis(fit) for fit in self._aligned]
        pairs = list(zip(matrices, self._aligned, strict=True))
        within = np.mean([one @ fit._covariance @ one.T for one, fit in pairs], axis=0)
        if self._first._inference.by_contrast is not None:
            # The scaling that each fit's own F test has.
            degrees: list[Any] = [fit._inference.by_contrast for fit in self._aligned]
            within /= np.mean(
                [by.f_test(one)[1] for by, one in zip(degrees, matrices, strict=True)]
            )
        distances = np.array([one @ fit._beta - values for one, fit in pairs])
        chi_square, df = rubin.joint(distances, within, self._complete_df(own))
        return HypothesisTest.referred(chi_square, len(matrix), float(df) if df < np.inf else None)

    def _to_first_basis(self, fit: Result) -> FloatArray:
        return np.linalg.solve(self._model.labels.to_raw, fit._model.labels.to_raw)

    def wald_test_terms(self) -> pd.DataFrame:
        """A joint test of each term of the formula, given all the others."""
        return term_tests(self.wald_test, self._model.labels.term_columns)

    def _from_fits(self, remarks: Callable[[Result], Sequence[str]]) -> tuple[str, ...]:
        counts = Counter(text for fit in self.fits for text in remarks(fit))
        m = len(self.fits)
        return tuple(
            text if count == m else f"In {count} of the {m} imputations: {text}"
            for text, count in counts.items()
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each warning that the pooling or a fit gave."""

        def remarks(fit: Result) -> list[str]:
            # A failed check's p-value differs between imputations, which would repeat its warning.
            failed = (check for check in fit._model.checks if check.failed)
            plain = {str(one.warning): str(replace(one, p_value=np.nan).warning) for one in failed}
            return [plain.get(text, text) for text in fit.warnings]

        return (*self._doubts, *self._from_fits(remarks))

    def checks(self) -> pd.DataFrame:
        """Each fit's `checks`, one after another. They are not pooled."""
        tables = {number: fit.checks() for number, fit in enumerate(self.fits, 1)}
        return pd.concat(tables, names=["imputation"])

    @property
    def notes(self) -> tuple[str, ...]:
        notes = list(self._from_fits(lambda fit: fit.notes))
        if (most := max(fit.nobs for fit in self.fits)) > self.nobs:
            notes.append(
                f"The fits use different numbers of responses, from {self.nobs} to {most}."
            )
        if all(fit.params.equals(self._first.params) for fit in self.fits):
            notes.append("Every fit has the same estimates, so nothing that they use was imputed.")
        return tuple(notes)

    def _details(self) -> dict[str, str]:
        first, *others = (fit._details() for fit in self._aligned)
        details = {
            name: text
            for name, text in first.items()
            if name.startswith("Dates in ")
            or (name not in _OWN_TO_A_FIT and all(other.get(name) == text for other in others))
        }
        own = self._first._inference.by_contrast if self._df_complete is None else None
        complete = f"{self._complete_df():g}" if own is None else f"{own.name}'s"
        return details | {
            "Standard errors": f"{self._first.cov_type} in each fit; t reference",
            "Imputations": f"{len(self.fits)}, pooled by Rubin's rules",
            "Degrees of freedom": f"Barnard-Rubin, from {complete} with complete data",
        }

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        return {
            f"Coefficients, with {100 * (1 - alpha):g}% intervals and the fraction of missing "
            "information": self.tidy(alpha),
            "Other estimates": self.tidy_nuisance(alpha).dropna(axis=1, how="all"),
        }

    def summary(self, alpha: float = 0.05) -> Summary:
        """The pooled fit as text, which a notebook shows as tables."""
        number_between("alpha", alpha, 0, 1, ends=False)
        remarks = [*(("Note", one) for one in self.notes), *(("Warning", w) for w in self.warnings)]
        title = f"{self._model.title}, pooled over imputations"
        return build_summary(title, self._details(), self._tables(alpha), remarks, True)

    def plot_coefficients(self, alpha: float = 0.05) -> "Figure":
        from longee.plots import diagnostics

        return diagnostics.coefficients(self._first._plotted(self.tidy(alpha)), alpha, True)

    def _means_figure(self, table: pd.DataFrame, alpha: float) -> "Figure":
        return self._first._means_figure(table, alpha)

    def _figures(self) -> dict[str, Callable[[], "Figure"]]:
        return {"Coefficients with their intervals": self.plot_coefficients}

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().html
