"""A target's truth: its value under independence, in a large trial with nothing missed or in error."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from longee.analysis.models import GEE
from longee.analysis.running import AnalysisOutcome, run_analysis
from longee.analysis.targets import contrast_scale
from longee.errors import LongeeError
from longee.formula.parsing import without_random_terms
from longee.simulate.trials.design import TrialDesign
from longee_workflow.pipeline.digest import digest
from longee_workflow.plans.language.analyses import MAIN_TARGET, Analysis
from longee_workflow.plans.language.document import as_keys
from longee_workflow.plans.rehearsal.cells import NO_EFFECT, Cell, design_name

_DEFECTS = ("subjects", "retention", "selection", "tilt", "gaps")
_MEAN_OPTIONS = ("id", "time", "family", "link", "offset", "trials", "weights", "dispersion")
_ROW_OPTIONS = ("where", "levels")
# The usual allocations split a multiple of this many subjects into multiples of four.
_BLOCK = 1200
_EVEN_ROWS = 300_000
_EVEN_SUBJECTS = 24_000
_RANDOM_ROWS = 1_500_000


@dataclass(frozen=True)
class Truth:
    """A target's true value. Where `value` is None, `reason` says why."""

    value: float | None
    reason: str = ""


def null_of(keys: Mapping[str, Any]) -> float:
    """The value that means no effect, for a target with these options."""
    return float(contrast_scale(keys) != "difference")


def truth_key(cell: Cell, effect: str) -> str:
    """A digest of what the truths depend on, which is neither a trial's size nor its defects."""
    analysis = cell.analysis
    stated = [analysis.truth, analysis.function is None, analysis.formula]
    design = design_name(_flawless_design(cell, effect))
    return digest(effect, design, stated, repr(_truth_options(analysis)), repr(analysis.targets))


def truths_of(cell: Cell, effect: str) -> dict[str, Truth]:
    """The truth of each of an analysis's targets. A `truth` in the plan is that of the main target."""
    analysis = cell.analysis
    truths = {}
    if analysis.truth is not None and effect != NO_EFFECT:
        truths[MAIN_TARGET] = Truth(analysis.truth)
    elif analysis.model is None:
        unknown = Truth(None, "A function has no formula from which to find it.")
        truths[MAIN_TARGET] = unknown if analysis.truth is None else Truth(0.0)
    if truths.keys() == analysis.targets.keys():
        return truths
    if "function" in cell.design:
        unknown = Truth(None, "The design is a function, so there is no flawless trial.")
        return dict.fromkeys(analysis.targets, unknown) | truths
    return _truths_in_large_trial(cell, effect) | truths


def _truths_in_large_trial(cell: Cell, effect: str) -> dict[str, Truth]:
    analysis = cell.analysis
    keys = _flawless_design(cell, effect)
    design = TrialDesign(subjects=max(_BLOCK, (keys.get("sites") or {}).get("number", 0)), **keys)
    # What is left of a difference between arms that are alike is the large trial's own error.
    tolerated_errors = 0.0
    if effect == NO_EFFECT:
        tolerated_errors = 3 if _needs_history(design, analysis) else 0.2
    rounding = 1e-9 * max(np.abs(design.means).max(), 1e-3)

    @cache
    def fitted() -> AnalysisOutcome:
        table = _large_trial(design, analysis)
        formula = without_random_terms(analysis.formula)
        return run_analysis(GEE.name, formula, table, _truth_options(analysis), tables=False)

    def truth(target_keys: Mapping[str, Any]) -> Truth:
        try:
            target = fitted().target(target_keys)
        except (LongeeError, np.linalg.LinAlgError) as error:
            return Truth(None, f"The fit to a complete trial failed. {as_keys(str(error))}")
        if abs(target.estimate - target.null) <= max(rounding, tolerated_errors * target.std_error):
            return Truth(target.null)
        return Truth(float(f"{target.estimate:.8g}"))

    return {name: truth(target_keys) for name, target_keys in analysis.targets.items()}


def _flawless_design(cell: Cell, effect: str) -> dict[str, Any]:
    """The keys of a cell's design, without its size and its defects.

    Misreporting stays only if the analysis names the test's column.
    """
    design = {key: value for key, value in cell.designs[effect].items() if key not in _DEFECTS}
    if "function" not in design:
        test = (design.get("names") or {}).get("test", "test")
        if not _mentions(test, cell.analysis.formula, *cell.analysis.options.get("where", ())):
            design.pop("misreport", None)
    return design


def _truth_options(analysis: Analysis) -> dict[str, Any]:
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
    return table if is_random else _evenly_spread(design, table)


def _evenly_spread(design: TrialDesign, table: pd.DataFrame) -> pd.DataFrame:
    """The trial with evenly spaced quantiles in place of each arm's random draws.

    A fit under independence depends only on each visit's distribution, so this removes nearly all the
    sampling error. Subjects come in fours with opposite residuals and covariates, which makes a linear
    model's truth exact.
    """
    visits = len(design.times)
    arms = table[design.names.arm].to_numpy()[::visits]
    y = np.empty((len(arms), visits))
    covariates = {name: np.empty(len(arms)) for name in design.covariates}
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
            # Multiples of these irrational numbers fill the unit cube evenly.
            turn = math.exp(1 / (number + 1)) if number else (1 + math.sqrt(5)) / 2
            true = covariate.sd * ndtri((pair // 2 + 0.5) * turn % 1) * (-1) ** pair
            covariates[name][members] = covariate.mean + true
            shift += covariate.slope * true
        normal = ndtri((rank[:, None] + steps) / len(members))
        y[members] = design.margin.response(arm.eta + shift[:, None], normal * arm.sd)
    by_row = {name: values.repeat(visits) for name, values in covariates.items()}
    return table.assign(**by_row, **{design.names.response: y.ravel()})
