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
from longee.results.adjusted import Adjusted, AveragesQuery, Estimand
from longee.results.hypotheses import HypothesisTest
from longee.results.joint import Equations, JointTests
from longee.results.model import FittedModel
from longee.results.publication import Publishable
from longee.results.result import Result
from longee.results.summary import Summary, build_summary
from longee.results.tables import estimate_table, exponentiated

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Lines of the heading that say nothing of the pooled fit, even where every fit has the same.
_UNPOOLED_DETAILS = ("Converged", "Log-likelihood", "Intraclass correlation")

FEW_DF = (
    "The pooled degrees of freedom fall to {:.2g}, which makes the intervals very wide. They start "
    "from the independent units less the coefficients between them, and fall with the missing "
    "information. Fit with se='kauermann-carroll' and reference='bell-mccaffrey', or give a "
    "df_complete, or impute more often."
)


def rebase_dates(rows: pd.DataFrame, source: FittedModel, target: FittedModel) -> pd.DataFrame:
    """Rows of the `source` model's covariates, with dates counted from the `target`'s origins."""
    origins = source.panel.origins
    shifted = {
        name: rows[name] + (origins[name] - origin) / pd.Timedelta(days=1)
        for name, origin in target.panel.origins.items()
        if name in rows and name in origins
    }
    return with_columns(rows, shifted)


def _have_same_rows(tables: Sequence[pd.DataFrame]) -> bool:
    return all(table.index.equals(tables[0].index) for table in tables)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Pooled(Publishable, Adjusted, JointTests):
    """One model's fits to several imputed data sets, combined by Rubin's rules.

    Every table has the columns of a single fit's table, and then `df`, the Barnard-Rubin degrees of
    freedom, and `fmi`, the fraction of missing information. `_aligned` holds the fits with
    coefficients that count each date from the origin of the first fit in it.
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
        """The first fit's model, for what all the fits share: the formula, the link and the names."""
        return self._first._model

    def _coefficient_name(self, term: object) -> str:
        return self._first._coefficient_name(term)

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

    @cached_property
    def _coefficients_between_units(self) -> int:
        """The number of coefficients, less as many as are estimated within the independent units.

        With a mean for each visit, it is the number of coefficients in one visit's analysis.
        """
        model = self._model
        panel = model.panel
        unit = panel.layout.subject[model.observed]
        if panel.clusters is not None:
            unit = panel.clusters.of_subject[unit]
        x = model.x[:, model.observed]
        row_of_unit = np.zeros(unit.max() + 1, int)
        row_of_unit[unit] = np.arange(len(unit))
        within = (x - x[:, row_of_unit[unit]]) / np.linalg.norm(x, axis=1, keepdims=True)
        return len(self._first._names) - int(np.linalg.matrix_rank(within, tol=1e-9))

    def _complete_df(self, fit_dfs: list[Any] | None = None, *, is_joint: bool = False) -> Any:
        """The degrees of freedom that complete data would have, for one estimate or a joint test.

        `fit_dfs` holds each fit's degrees of freedom, if those differ from estimate to estimate.
        """
        inference = self._first._inference
        if self._df_complete is not None:
            return self._df_complete
        if inference.by_contrast is not None:
            return self.n_clusters - 1 if fit_dfs is None else np.mean(fit_dfs, axis=0)
        if is_joint or inference.df is not None:
            return max(self.n_clusters - len(self._first._names), 1)
        return max(self.n_clusters - self._coefficients_between_units, 1)

    def _pool_table(self, table_of: Callable[[Result], pd.DataFrame], alpha: float) -> pd.DataFrame:
        return self._combine_tables([table_of(fit) for fit in self._aligned], alpha)

    def _combine_tables(self, tables: Sequence[pd.DataFrame], alpha: float) -> pd.DataFrame:
        """Combine the fits' tables of estimates by Rubin's rules, in the rows that all of them have."""
        index = tables[0].index
        if not _have_same_rows(tables):
            index = index[np.all([index.isin(table.index) for table in tables], axis=0)].unique()
            lost = dict.fromkeys(row for table in tables for row in table.index if row not in index)
            message = f"Only some imputations have {listed(lost, 5)}, which cannot be pooled."
            warnings.warn(InputWarning(message), stacklevel=3)
            tables = [table[~table.index.duplicated()].reindex(index) for table in tables]
        estimates = np.array([table["estimate"] for table in tables])
        errors = np.array([table["std_error"] for table in tables])
        df = self._complete_df([table["df"] for table in tables] if "df" in tables[0] else None)
        with np.errstate(all="ignore"):
            combined = rubin.combine(estimates, errors**2, df)
        pooled = estimate_table(combined.estimate, combined.variance, index, alpha, combined.df)
        return pooled.assign(fmi=combined.fmi)

    def _warn_of_few_df(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the table, warning if its degrees of freedom fall below 1 and no coefficient's do."""
        fewest = np.min(np.asarray(table["df"]), initial=np.inf)
        if fewest < 1 <= self.df.min():
            warnings.warn(SmallSampleWarning(FEW_DF.format(fewest)), stacklevel=3)
        return table

    def _tables_at_shared_levels(
        self, query: AveragesQuery, alpha: float, **options: str
    ) -> list[pd.DataFrame]:
        """Each fit's table of averages, at all the fits' levels if imputation changed a covariate's."""
        tables = [fit._average_table(query, alpha, **options) for fit in self._aligned]
        if _have_same_rows(tables):
            return tables
        first = self._model
        models = [fit._model for fit in self.fits]
        rows = pd.concat([rebase_dates(model.population().frame, model, first) for model in models])
        rows = rows.drop_duplicates(ignore_index=True)
        return [
            fit._average_table(query, alpha, rebase_dates(rows, first, fit._model), **options)
            for fit in self._aligned
        ]

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row per coefficient: estimate, std_error, statistic, p_value, lower, upper, df and fmi.

        `alpha` is one minus the confidence level.
        """
        return self._pool_table(lambda fit: fit.tidy(), alpha)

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
        """The pooled `nuisance` estimates that all fits have, with intervals where the fits give them.

        `alpha` is one minus the confidence level.
        """
        tables = [fit.tidy_nuisance() for fit in self.fits]
        shared = [name for name in tables[0].index if all(name in table.index for table in tables)]
        table = self._combine_tables([table.loc[shared] for table in tables], alpha)
        return self._first._with_nuisance_limits(table)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients' confidence limits, in columns 0 and 1 as in statsmodels.

        `alpha` is one minus the confidence level.
        """
        return self.tidy(alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    def cov_params(self) -> pd.DataFrame:
        """The total covariance: within imputations, and between them."""
        names = self._first._names
        within = np.mean([fit.cov_params().loc[names, names] for fit in self._aligned], axis=0)
        between = rubin.between_covariance(np.array([fit.params[names] for fit in self._aligned]))
        return pd.DataFrame(within + between, names, names)

    def ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Exponentiated coefficients, as a fit's `ratios` gives them.

        `alpha` is one minus the confidence level.
        """
        return exponentiated(self.tidy(alpha)).loc[self._first.ratios().index]

    def t_test(self, hypothesis: Any, alpha: float = 0.05) -> pd.DataFrame:
        """Test each equation of a linear hypothesis on its own, as its left side less its right.

        Parameters
        ----------
        hypothesis
            A term's name, equations such as "a = b, c = 0", a list of those, a matrix `L` for
            `L beta = 0`, or a pair `(L, c)` for `L beta = c`.
        alpha
            One minus the confidence level.
        """
        return self._warn_of_few_df(self._pool_table(lambda fit: fit.t_test(hypothesis), alpha))

    def _average_table(self, query: AveragesQuery, alpha: float, **options: str) -> pd.DataFrame:
        """The pooled table of averages: means on the response's scale, and ratios as their logs."""
        tables = self._tables_at_shared_levels(query, alpha, **options)
        return self._warn_of_few_df(self._combine_tables(tables, alpha))

    def _joint_estimates(
        self, estimands: Sequence[Estimand], **options: str
    ) -> tuple[FloatArray, FloatArray]:
        by_fit = [fit._joint_estimates(estimands, **options) for fit in self._aligned]
        estimates, covariances = map(np.array, zip(*by_fit, strict=True))
        return estimates.mean(axis=0), covariances.mean(axis=0) + rubin.between_covariance(
            estimates
        )

    def _effects(self, names: Sequence[str], alpha: float, covariates: str) -> pd.DataFrame:
        if not names:
            return super()._effects(names, alpha, covariates)
        tables = [self._effect(name, alpha, covariates) for name in names]
        return self._warn_of_few_df(pd.concat(tables))

    def _effect(self, name: str, alpha: float, covariates: str) -> pd.DataFrame:
        tables = self._tables_at_shared_levels(
            lambda averages: averages.effects([name]), alpha, covariates=covariates
        )
        if name not in self._model.design.levels and len(set(map(len, tables))) == 1:
            # Steps that each data set learns, as at its median, correspond by their order.
            tables = [table.set_axis(tables[0].index) for table in tables]
        return self._combine_tables(tables, alpha)

    def wald_test(self, hypothesis: Any) -> HypothesisTest:
        """The pooled joint test D1, of a linear hypothesis about the coefficients.

        Parameters
        ----------
        hypothesis
            A term's name, equations such as "a = b, c = 0", a list of those, a matrix `L` for
            `L beta = 0`, or a pair `(L, c)` for `L beta = c`.
        """
        matrix, values = self._first._joint_constraints(hypothesis)
        fit_dfs = [fit.wald_test(hypothesis).df_denom for fit in self._aligned]
        equations = [(matrix @ self._to_first_basis(fit), values) for fit in self._aligned]
        return self._pooled_test(equations, fit_dfs)

    def _test_equations(self, equations: Equations) -> HypothesisTest:
        by_fit = [equations(fit) for fit in self._aligned]
        tests = (fit._wald(*pair) for fit, pair in zip(self._aligned, by_fit, strict=True))
        return self._pooled_test(by_fit, [test.df_denom for test in tests])

    def _pooled_test(
        self, equations: list[tuple[FloatArray, FloatArray]], fit_dfs: list[Any]
    ) -> HypothesisTest:
        """The test D1 of each fit's equations. `fit_dfs` are those of the fits' own tests."""
        matrices, right_sides = zip(*equations, strict=True)
        pairs = list(zip(matrices, self._aligned, strict=True))
        within = np.mean([rows @ fit._covariance @ rows.T for rows, fit in pairs], axis=0)
        if self._first._inference.by_contrast is not None:
            # The scaling that each fit's own F test has.
            scalings = []
            for rows, fit in pairs:
                assert fit._inference.by_contrast is not None
                scalings.append(fit._inference.by_contrast.f_test(rows)[1])
            within /= np.mean(scalings)
        distances = np.array([rows @ fit._beta for rows, fit in pairs]) - right_sides
        df_complete = self._complete_df(fit_dfs, is_joint=len(within) > 1)
        chi_square, df = rubin.joint(distances, within, df_complete)
        return HypothesisTest.referred(chi_square, len(within), float(df) if df < np.inf else None)

    def _to_first_basis(self, fit: Result) -> FloatArray:
        """The matrix that converts a fit's coefficients to the basis of the first fit's design."""
        return np.linalg.solve(self._model.labels.to_raw, fit._model.labels.to_raw)

    def _messages_from_fits(self, remarks: Callable[[Result], Sequence[str]]) -> tuple[str, ...]:
        """The fits' distinct messages, each saying how many fits gave it unless all did."""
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
            without_p_value = {
                str(check.warning): str(replace(check, p_value=np.nan).warning) for check in failed
            }
            return [without_p_value.get(text, text) for text in fit.warnings]

        return (*self._doubts, *self._messages_from_fits(remarks))

    def checks(self) -> pd.DataFrame:
        """Each fit's `checks`, one after another. They are not pooled."""
        tables = {number: fit.checks() for number, fit in enumerate(self.fits, 1)}
        return pd.concat(tables, names=["imputation"])

    @property
    def notes(self) -> tuple[str, ...]:
        notes = list(self._messages_from_fits(lambda fit: fit.notes))
        most = max(fit.nobs for fit in self.fits)
        if most > self.nobs:
            notes.append(
                f"The fits use different numbers of responses, from {self.nobs} to {most}."
            )
        if all(fit.params.equals(self._first.params) for fit in self.fits):
            notes.append("Every fit has the same estimates, so nothing that they use was imputed.")
        return tuple(notes)

    def _details(self) -> dict[str, str]:
        first, *later = (fit._details() for fit in self._aligned)
        details = {
            name: text
            for name, text in first.items()
            if name.startswith("Dates in ")
            or (
                name not in _UNPOOLED_DETAILS
                and all(details_of_fit.get(name) == text for details_of_fit in later)
            )
        }
        by_contrast = self._first._inference.by_contrast if self._df_complete is None else None
        complete = f"{self._complete_df():g}" if by_contrast is None else f"{by_contrast.name}'s"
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
        """The pooled fit as text, which a notebook shows as tables.

        `alpha` is one minus the confidence level.
        """
        number_between("alpha", alpha, 0, 1, ends=False)
        remarks = [("Note", note) for note in self.notes]
        remarks += [("Warning", warning) for warning in self.warnings]
        title = f"{self._model.title}, pooled over imputations"
        return build_summary(title, self._details(), self._tables(alpha), remarks, True)

    def plot_coefficients(self, alpha: float = 0.05) -> "Figure":
        """A forest plot of the pooled coefficients, with their intervals.

        `alpha` is one minus the confidence level.
        """
        from longee.plots import diagnostics

        return diagnostics.coefficients(self._first._rows_to_plot(self.tidy(alpha)), alpha, True)

    def _means_figure(self, table: pd.DataFrame, alpha: float) -> "Figure":
        return self._first._means_figure(table, alpha)

    def _figures(self) -> dict[str, Callable[[], "Figure"]]:
        return {"Coefficients with their intervals": self.plot_coefficients}

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().html
