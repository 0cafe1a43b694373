"""What the shell, plans and studies may read of a result, beyond its public members.

A result's other members belong to this package and to the estimators. Nothing heavy is imported here.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from longee.arrays import FloatArray
    from longee.results.adjusted import AveragesQuery
    from longee.results.hypotheses import HypothesisTest
    from longee.results.pooled import Pooled
    from longee.results.result import Result

# Enough to tell how a column spells its values.
_MOST_VALUES = 1000


@dataclass(frozen=True)
class ResultView:
    """The description, tables and plots of one fit, or of several that are pooled."""

    result: "Result | Pooled"

    @property
    def title(self) -> str:
        """The model's name, as the summary's heading has it."""
        return self.result._model.title

    @property
    def formula(self) -> str:
        return self.result._model.formula.text

    @property
    def event_level(self) -> str | None:
        """The level of a binary response that counts as 1, if the response has labels."""
        return self.result._model.event_level

    @property
    def family(self) -> str:
        return self.result._model.family.name

    @property
    def link(self) -> str:
        return self.result._model.link.name

    @property
    def is_ordinal(self) -> bool:
        return getattr(self.result._model, "is_ordinal", False)

    @property
    def terms(self) -> list[str]:
        """The formula's terms, each of which has one coefficient or several."""
        return list(self.result._model.labels.term_columns)

    @property
    def df(self) -> float | None:
        """The degrees of freedom of an estimate whose table has none, or None for a normal reference."""
        inference = getattr(self.result, "_inference", None)
        return None if inference is None else inference.df

    @property
    def solved_equations(self) -> Any:
        """The estimator's own record of a single fit's root, on arrays."""
        return getattr(self.result, "_solution").fit  # noqa: B009 (a pooled result has none)

    def has_column(self, name: str) -> bool:
        return name in self.result._model.panel.frame

    def values_of(self, column: str) -> list[object]:
        """The first distinct values of a column in the fitted rows."""
        from longee.columns import codes_and_levels

        values = self.result._model.panel.frame[column]
        if hasattr(values, "cat"):
            return codes_and_levels(values)[1].tolist()[:_MOST_VALUES]
        distinct = values.unique()
        return list(distinct[distinct == distinct][:_MOST_VALUES])

    @property
    def subject_ids(self) -> "pd.Index":
        return self.result._model.panel.ids

    def fitted_visits(self) -> "pd.DataFrame":
        """The `subject`, the `time` and the response `y` of each fitted row."""
        import pandas as pd

        model = self.result._model
        layout = model.panel.layout
        return pd.DataFrame({"subject": layout.subject, "time": layout.time, "y": model.y})

    def coefficients_of_few(self, fewest: int) -> set[str]:
        """The coefficients from which the mean of fewer than this many subjects could be worked out."""
        from longee.results.small_groups import coefficients_of_few

        return coefficients_of_few(self.result._model, fewest)

    def mean_at(
        self, setting: Mapping[str, Any], visits: Sequence[str], covariates: str, alpha: float
    ) -> "pd.Series":
        """The adjusted mean of one side of a contrast. Both sides share the columns `visits`."""
        table = self.result._average_table(
            lambda averages: (["mean"], averages.mean(setting, visits)[None]),
            alpha,
            covariates=covariates,
        )
        return self.result._model.with_mean_limits(table).iloc[0]

    def fewest_subjects(self, units: "pd.Index") -> int:
        """The least number of subjects in any of these units, if they are the clusters, and otherwise 1."""
        clusters = self.result._model.panel.clusters
        return int(clusters.sizes.min()) if clusters and clusters.labels.equals(units) else 1

    def coefficient_name(self, term: str) -> str:
        """The coefficient that a name means. A term or a factor stands for its only coefficient."""
        return self.result._coefficient_name(term)

    @property
    def has_log_response(self) -> bool:
        """Whether the response is written as a logarithm, so that a ratio is of geometric means."""
        from longee.results.settings import log_base

        return log_base(self.result._model) is not None

    def type_three_test(self, term: str) -> "HypothesisTest":
        """The type III test of one term. It is refused where it would be at some number's zero."""
        from longee.design.averaged import tested_term
        from longee.results.joint import averaged_design

        averaged = averaged_design(self.result._model)
        return self.result._type_three_test(averaged, tested_term(averaged, term))

    def correlation(
        self,
        targets: Sequence["str | tuple[Mapping[str, Any], Mapping[str, Any], str]"],
        covariates: str,
    ) -> "FloatArray":
        """The correlations of estimates: linear hypotheses, or contrasts with their two sides and scale."""

        def query(*sides: Mapping[str, Any], scale: str) -> "AveragesQuery":
            return lambda averages: ([scale], averages.contrast(sides, scale)[None])

        estimands = [
            target if isinstance(target, str) else query(*target[:2], scale=target[2])
            for target in targets
        ]
        return self.result._correlation_of(estimands, covariates=covariates)

    def details(self) -> dict[str, str]:
        """The lines of the summary's heading, by label."""
        return self.result._details()

    def tables(self, alpha: float) -> dict[str, "pd.DataFrame"]:
        """The summary's tables, by caption."""
        return self.result._tables(alpha)

    def figures(self) -> dict[str, Callable[[], "Figure"]]:
        """The functions that draw a report's plots, by caption."""
        return self.result._figures()

    def plot_means(self, table: "pd.DataFrame", alpha: float) -> "Figure":
        """A plot of a table that the result's `means` gave."""
        return self.result._means_figure(table, alpha)

    def plot_differences(self, table: "pd.DataFrame", alpha: float) -> "Figure":
        """A plot of a table that the result's `differences` gave."""
        return self.result._differences_figure(table, alpha)
