"""A fit's tables and plots as they are stored, without what describes only a few subjects."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from longee.analysis.display import cells, drawn_plot, plot_guide
from longee.analysis.running import AnalysisOutcome
from longee.analysis.table_makers import ResultTable, checks
from longee.arrays import BoolArray
from longee.privacy import has_placeholder, level_text
from longee.results.pooled import Pooled
from longee.results.view import ResultView
from longee_workflow.plans.language.document import as_keys
from longee_workflow.plans.results.cohort import Cohort
from longee_workflow.plans.results.masking import Masker, plain_label
from longee_workflow.plans.results.rounding import decimals, fixed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The plots of a fit that show only averages. Any other may show a subject.
_PLOTS_OF_AVERAGES = ("plot_correlation", "plot_chances", "plot_look_back")
# The first repeats a table, and the second costs refits that `sensitivity` asks for.
_NEVER_DRAWN = ("plot_coefficients", "plot_sensitivity")
_ROUNDED = ("estimate", "std_error", "lower", "upper")


@dataclass
class Exhibits:
    """The `tables` and `plots` of one fit, and the captions of those that are `withheld`."""

    outcome: AnalysisOutcome
    cohort: Cohort
    mask: Masker
    draws: bool
    tables: list[dict[str, Any]] = field(default_factory=list)
    plots: list[dict[str, str]] = field(default_factory=list)
    withheld: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for table, is_asked_for in _tables(self.outcome):
            table = replace(table, caption=self.mask(table.caption))
            is_hidden = (
                self._rows_of_few(table) if self.mask.is_on else np.zeros(len(table.rows), bool)
            )
            if is_hidden.any():
                self.withheld.append(
                    table.caption if is_hidden.all() else f"{table.caption}, in part"
                )
                table = replace(table, rows=table.rows[~is_hidden], plot=None)
            if not is_hidden.all():
                self.tables.append(self._stored(table) | {"is_asked_for": is_asked_for})
        self._add_plots()

    def _rows_of_few(self, table: ResultTable) -> BoolArray:
        """Which rows name, or give the mean of, fewer subjects than may be shown."""
        fewest = self.mask.fewest
        labels = table.flat.iloc[:, : table.rows.index.nlevels]
        if table.fewest_subjects is not None:
            return np.full(len(labels), table.fewest_subjects < fewest)
        coefficients = ResultView(self.outcome.result).coefficients_of_few(fewest)
        is_hidden = np.array(
            [
                any(has_placeholder(str(label)) or label in coefficients for label in row)
                for row in labels.itertuples(index=False)
            ],
            bool,
        )
        columns = [name for name in labels.columns if name in self.cohort.formula.terms.covariates]
        if columns:
            is_hidden |= self._is_small_cell(labels[columns], table.rows.attrs.get("reference"))
        return is_hidden

    def _is_small_cell(self, cells: pd.DataFrame, reference: object) -> BoolArray:
        """Which combinations of levels a few subjects have responses at, or their `reference` level does."""
        responses = self.cohort.responses
        rows = self.cohort.reading.table.iloc[self.cohort.panel.rows[responses.index]]

        def labels(table: pd.DataFrame) -> list[tuple[str, ...]]:
            return list(zip(*(map(plain_label, table[name]) for name in cells), strict=True))

        counts = Counter(
            cell for cell, _ in set(zip(labels(rows), responses["subject"], strict=True))
        )
        small = {cell for cell, count in counts.items() if count < self.mask.fewest}
        compared = (
            [cells] if reference is None else [cells, cells.assign(**{cells.columns[0]: reference})]
        )
        is_small = np.any([[cell in small for cell in labels(table)] for table in compared], axis=0)
        # A value that is one subject's is no label, even where nobody has that combination.
        is_named = [
            any(
                has_placeholder(level_text(*pair))
                for pair in zip(row, ([name] for name in cells), strict=True)
            )
            for row in cells.itertuples(index=False)
        ]
        return is_small | np.array(is_named, bool)

    def _stored(self, table: ResultTable) -> dict[str, Any]:
        """A table as a fit stores it: `cells` is for people, and `csv` has the numbers unrounded."""
        words = {
            name: [self.mask(cell) if isinstance(cell, str) else cell for cell in table.rows[name]]
            for name in ("advice", "note")
            if name in table.rows
        }
        table = replace(table, rows=table.rows.assign(**words))
        return {
            "caption": table.caption,
            "guide": as_keys(table.guide),
            "labels": table.rows.index.nlevels,
            "cells": cells(_rounded(table)),
            "csv": table.flat.to_csv(index=False, lineterminator="\n"),
            "plot": self._plot(table.caption, table.plot) if table.plot and self.draws else None,
        }

    def _plot(self, caption: str, draw: Callable[[], "Figure"]) -> dict[str, str]:
        plot = drawn_plot(caption, draw) | {"guide": plot_guide(draw)}
        return {key: text if key == "png" else self.mask(text) for key, text in plot.items()}

    def _add_plots(self) -> None:
        model = self.cohort.analysis.model
        assert model is not None
        is_independent = not model.rests_on_covariance and "corr" not in self.outcome.options
        for caption, draw in self.outcome.figures().items():
            name = getattr(draw, "__name__", "")
            if name in _NEVER_DRAWN or (name == "plot_correlation" and is_independent):
                continue
            if self.mask.is_on and (name not in _PLOTS_OF_AVERAGES or self._has_small_visit):
                self.withheld.append(caption)
            elif self.draws:
                self.plots.append(self._plot(caption, draw))
                if name == "plot_correlation" and model.rests_on_covariance:
                    self.plots[-1]["guide"] = (
                        "The two should be close, since the model rests on its covariance."
                    )

    @property
    def _has_small_visit(self) -> bool:
        time = self.cohort.panel.layout.time
        responses = self.cohort.responses
        return time is not None and bool(
            responses["subject"].groupby(time[responses.index]).nunique().min() < self.mask.fewest
        )


def _tables(outcome: AnalysisOutcome) -> Iterator[tuple[ResultTable, bool]]:
    """Each table, and whether the analysis asked for it."""
    result = outcome.result
    # The contrast is the target, and is shown as that.
    yield from ((table.shown, True) for name, table in outcome.tables.items() if name != "contrast")
    if "checks" not in outcome.tables and not isinstance(result, Pooled):
        yield from ((table, False) for table in [checks(result)] if len(table.rows))
    for caption, rows in ResultView(result).tables(outcome.alpha).items():
        if len(rows) and not caption.startswith("Checks"):
            labelled = rows.rename_axis([name or "term" for name in rows.index.names])
            yield ResultTable(caption=caption, rows=labelled, guide=""), False


def _rounded(table: ResultTable) -> ResultTable:
    """The table with each row's estimate and limits as text, rounded by its standard error."""
    rows = table.rows
    if "std_error" not in rows:
        return table
    digits = [decimals(error) if error > 0 else 3 for error in rows["std_error"]]
    texts = {name: list(map(fixed, rows[name], digits)) for name in _ROUNDED if name in rows}
    return replace(table, rows=rows.assign(**texts))
