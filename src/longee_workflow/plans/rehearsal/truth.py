"""A target's truth: its value under independence, in a large trial with nothing missed or in error."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from longee.analysis.running import run_analysis
from longee.errors import LongeeError
from longee.simulate.trials.design import TrialDesign
from longee_workflow.pipeline.digest import digest
from longee_workflow.plans.language.analyses import Analysis
from longee_workflow.plans.language.document import as_keys
from longee_workflow.plans.rehearsal.cells import NO_EFFECT, Cell, design_name

_DEFECTS = ("subjects", "retention", "selection", "tilt", "gaps")
_OF_THE_MEAN = ("id", "time", "family", "link", "offset", "trials", "weights", "dispersion")
_OF_THE_TARGET = ("where", "levels", "term", "contrast", "versus", "contrast_scale")
_FAMILIES = {"misreport": "binomial", "count-error": "poisson"}
# The usual allocations split a multiple of this into multiples of four.
_BLOCK = 1200
_EVEN_ROWS, _EVEN_SUBJECTS, _RANDOM_ROWS = 300_000, 24_000, 1_500_000


@dataclass(frozen=True)
class Truth:
    """Without a `value`, `reason` says why."""

    value: float | None
    reason: str = ""


def null_of(analysis: Analysis) -> float:
    return float(analysis.options.get("contrast_scale", "difference").casefold() != "difference")


def truth_key(cell: Cell, effect: str) -> str:
    """Scenarios that differ only in size or defects share a truth, as do analyses of one target."""
    analysis, design = cell.analysis, _flawless(cell, effect)
    stated = [analysis.truth, analysis.function is None, analysis.formula]
    return digest(effect, design_name(design), stated, repr(_options(analysis)))


def truth_of(cell: Cell, effect: str) -> Truth:
    analysis, is_null = cell.analysis, effect == NO_EFFECT
    if analysis.truth is not None and not is_null:
        return Truth(analysis.truth)
    if analysis.model is None:
        if analysis.truth is not None:
            return Truth(0.0)
        return Truth(None, "A function has no formula from which to find it.")
    keys = _flawless(cell, effect)
    design = TrialDesign(subjects=max(_BLOCK, (keys.get("sites") or {}).get("number", 0)), **keys)
    try:
        table = _large_trial(design, analysis)
        target = run_analysis(
            "gee", analysis.formula, table, _options(analysis), tables=False
        ).target()
    except (LongeeError, np.linalg.LinAlgError) as error:
        return Truth(None, f"The fit to a complete trial failed. {as_keys(str(error))}")
    # What is left of a difference between arms that are alike is the large trial's own error.
    errors = 3 if _needs_history(design, analysis) else 0.2
    rounding = 1e-9 * max(np.abs(design.means).max(), 1e-3)
    if abs(target.estimate - target.null) <= max(rounding, is_null * errors * target.std_error):
        return Truth(target.null)
    return Truth(float(f"{target.estimate:.8g}"))


def _flawless(cell: Cell, effect: str) -> dict[str, Any]:
    design = {key: one for key, one in cell.designs[effect].items() if key not in _DEFECTS}
    if "function" not in design:
        test = (design.get("names") or {}).get("test", "test")
        if not _names(test, cell.analysis.formula, *cell.analysis.options.get("where", ())):
            design.pop("misreport", None)
    return design


def _options(analysis: Analysis) -> dict[str, Any]:
    kept = (key for key in (*_OF_THE_MEAN, *_OF_THE_TARGET) if key in analysis.options)
    family = _FAMILIES.get(analysis.model or "", "gaussian")
    return {"family": family} | {key: analysis.options[key] for key in kept}


def _names(column: str, *texts: str) -> bool:
    return any(re.search(rf"(?<!\w){re.escape(column)}(?!\w)", text) for text in texts)


def _needs_history(design: TrialDesign, analysis: Analysis) -> bool:
    """Whether the target depends on how a subject's responses go together, as with lag(y)."""
    left, _, right = analysis.formula.partition("~")
    response = design.names.response
    return design.misreport is not None or _names(response, right) or "lag(" in left


def _large_trial(design: TrialDesign, analysis: Analysis) -> pd.DataFrame:
    visits, is_random = len(design.times), _needs_history(design, analysis)
    wanted = _RANDOM_ROWS / visits if is_random else min(_EVEN_ROWS / visits, _EVEN_SUBJECTS)
    wanted = max(wanted, 8 * design.sites.number if design.sites else 0)
    table = design.draw(np.random.default_rng(0), _BLOCK * math.ceil(wanted / _BLOCK))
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
        own = np.flatnonzero(arms == level)
        # Shuffled evenly, or a site would have only high responses or only low ones.
        own = own[np.argsort(np.arange(len(own)) * math.sqrt(2) % 1)]
        rank, shift = np.arange(len(own)), np.zeros(len(own))
        pair = np.minimum(rank, rank[::-1])
        for number, (name, one) in enumerate(design.covariates.items()):
            # Multiples of these irrational numbers fill the unit cube evenly.
            turn = math.exp(1 / (number + 1)) if number else (1 + math.sqrt(5)) / 2
            true = one.sd * ndtri((pair // 2 + 0.5) * turn % 1) * (-1) ** pair
            covariates[name][own] = one.mean + true
            shift += one.slope * true
        normal = ndtri((rank[:, None] + steps) / len(own))
        y[own] = design.margin.response(arm.eta + shift[:, None], normal * arm.sd)
    by_row = {name: values.repeat(visits) for name, values in covariates.items()}
    return table.assign(**by_row, **{design.names.response: y.ravel()})
