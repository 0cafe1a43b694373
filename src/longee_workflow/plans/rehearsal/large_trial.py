"""A target's value under independence, in a large trial with nothing missed or in error."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from longee.analysis.models import GEE
from longee.analysis.running import AnalysisOutcome, run_analysis
from longee.analysis.targets import Target
from longee.arrays import FloatArray, IntArray
from longee.formula.parsing import without_random_terms
from longee.simulate.trials.design import TrialDesign
from longee_workflow.plans.language.analyses import Analysis
from longee_workflow.plans.language.targets import family_of

_DEFECTS = ("subjects", "retention", "selection", "tilt", "gaps")
_MEAN_OPTIONS = ("id", "time", "family", "link", "offset", "trials", "weights", "dispersion")
_ROW_OPTIONS = ("where", "levels")
# The usual allocations split a multiple of this many subjects into multiples of four.
_BLOCK = 1200
_EVEN_ROWS = 300_000
_EVEN_SUBJECTS = 24_000
_RANDOM_ROWS = 1_500_000
# Enough of a response's spread for a standard error, by which the truth's own error is judged.
_SPREAD_KEPT = 1e-3


@dataclass(frozen=True, eq=False)
class LargeTrial:
    """One analysis of a design's large trial. `keys` are the design's, without its size and defects."""

    keys: Mapping[str, Any]
    analysis: Analysis

    @cached_property
    def design(self) -> TrialDesign:
        sites = (self.keys.get("sites") or {}).get("number", 0)
        return TrialDesign(subjects=max(_BLOCK, sites), **self.keys)

    @property
    def tolerated_errors(self) -> float:
        """How many of its standard errors a target can be from its truth, by the large trial's own error."""
        return 3 if _needs_history(self.design, self.analysis) else 0.2

    @cached_property
    def _outcome(self) -> AnalysisOutcome:
        analysis = self.analysis
        table = _large_trial(self.design, analysis)
        formula = without_random_terms(analysis.formula)
        return run_analysis(GEE.name, formula, table, truth_options(analysis), tables=False)

    def target(self, keys: Mapping[str, Any]) -> Target:
        return self._outcome.target(keys)


def flawless(design: Mapping[str, Any], analysis: Analysis) -> dict[str, Any]:
    """The keys of a design, without its size and its defects.

    Misreporting stays only if the analysis names the test's column.
    """
    keys = {key: value for key, value in design.items() if key not in _DEFECTS}
    if "function" not in keys:
        test = (keys.get("names") or {}).get("test", "test")
        if not _mentions(test, analysis.formula, *analysis.options.get("where", ())):
            keys.pop("misreport", None)
    return keys


def truth_options(analysis: Analysis) -> dict[str, Any]:
    """The options of the GEE that finds an analysis's truths."""
    relevant_keys = (key for key in (*_MEAN_OPTIONS, *_ROW_OPTIONS) if key in analysis.options)
    family = (analysis.model or GEE).truth_family
    return {"family": family} | {key: analysis.options[key] for key in relevant_keys}


def _mentions(column: str, *texts: str) -> bool:
    return any(re.search(rf"(?<!\w){re.escape(column)}(?!\w)", text) for text in texts)


def _needs_history(design: TrialDesign, analysis: Analysis) -> bool:
    """Whether the target depends on how a subject's responses go together, as with lag(y)."""
    left, _, right = analysis.formula.partition("~")
    response = design.names.response
    return design.misreport is not None or _mentions(response, right) or "lag(" in left


def _large_trial(design: TrialDesign, analysis: Analysis) -> pd.DataFrame:
    visits = len(design.times)
    is_random = _needs_history(design, analysis)
    n_subjects = _RANDOM_ROWS / visits if is_random else min(_EVEN_ROWS / visits, _EVEN_SUBJECTS)
    n_subjects = max(n_subjects, 8 * design.sites.number if design.sites else 0)
    table = design.draw(np.random.default_rng(0), _BLOCK * math.ceil(n_subjects / _BLOCK))
    return (
        table
        if is_random
        else _evenly_spread(design, table, _is_linear_in_response(design, analysis))
    )


def _is_linear_in_response(design: TrialDesign, analysis: Analysis) -> bool:
    """Whether the truth depends on a binary or count response only through its means."""
    response = design.names.response
    return (
        not design.margin.is_latent_scale
        and analysis.formula.partition("~")[0].strip(" `") == response
        and family_of(analysis.model or GEE, analysis.options) not in ("ordinal", "nominal")
        and not (
            _mentions(response, *analysis.options.get("where", ())) or "trials" in analysis.options
        )
    )


def _evenly_spread(design: TrialDesign, table: pd.DataFrame, is_linear: bool) -> pd.DataFrame:
    """The trial with evenly spaced quantiles in place of each arm's random draws.

    A fit under independence depends only on each visit's distribution, so this removes nearly all the
    sampling error. Subjects come in fours with opposite residuals and covariates, which makes a linear
    model's truth exact. Quantiles are too coarse for a rare event, so if the analysis `is_linear` in the
    response, that is moved almost to its mean.
    """
    visits = len(design.times)
    arms = table[design.names.arm].to_numpy()[::visits]
    y = np.empty((len(arms), visits))
    covariates = {name: np.empty(len(arms)) for name in design.covariates}
    codes = {name: np.empty(len(arms), int) for name in design.factors}
    # For a discrete response, each visit takes its quantiles a little further on.
    steps = 0.5 if design.margin.family == "gaussian" else (np.arange(visits) + 0.5) / visits
    for level, arm in zip(design.arms, design.arm_responses, strict=True):
        members = np.flatnonzero(arms == level)
        # Shuffled evenly, or a site would have only high responses or only low ones.
        members = members[np.argsort(np.arange(len(members)) * math.sqrt(2) % 1)]
        rank = np.arange(len(members))
        shift = np.zeros(len(members))
        pair = np.minimum(rank, rank[::-1])
        for number, (name, covariate) in enumerate(design.covariates.items()):
            true = covariate.sd * ndtri(_even_quantiles(pair // 2, number)) * (-1) ** pair
            covariates[name][members] = covariate.mean + true
            shift += covariate.slope * true
        for number, (name, factor) in enumerate(design.factors.items(), len(covariates)):
            codes[name][members] = factor.codes(_even_quantiles(pair // 2, number))
            shift += factor.shifts[codes[name][members]]
        normal = ndtri((rank[:, None] + steps) / len(members))
        y[members] = design.margin.response(arm.eta + shift[:, None], normal * arm.sd)
        if is_linear:
            means = design.margin.inverse_link(arm.eta + shift[:, None])
            y[members] = means + _SPREAD_KEPT * (y[members] - means)
    by_row: dict[str, Any] = {name: values.repeat(visits) for name, values in covariates.items()}
    for name, factor in design.factors.items():
        by_row[name] = factor.column(codes[name].repeat(visits))
    return table.assign(**by_row, **{design.names.response: y.ravel()})


def _even_quantiles(ranks: IntArray, dimension: int) -> FloatArray:
    """One coordinate of points that fill the unit cube evenly, as multiples of an irrational number."""
    turn = math.exp(1 / (dimension + 1)) if dimension else (1 + math.sqrt(5)) / 2
    return (ranks + 0.5) * turn % 1
