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
from longee.simulate.trials.design import TrialDesign
from longee_workflow.pipeline.digest import digest
from longee_workflow.plans.language.analyses import MAIN_TARGET, Analysis
from longee_workflow.plans.language.document import as_keys
from longee_workflow.plans.rehearsal.cells import NO_EFFECT, Cell, design_name

_DEFECTS = ("subjects", "retention", "selection", "tilt", "gaps")
_OF_THE_MEAN = ("id", "time", "family", "link", "offset", "trials", "weights", "dispersion")
_OF_THE_ROWS = ("where", "levels")
# The usual allocations split a multiple of this into multiples of four.
_BLOCK = 1200
_EVEN_ROWS = 300_000
_EVEN_SUBJECTS = 24_000
_RANDOM_ROWS = 1_500_000


@dataclass(frozen=True)
class Truth:
    """Without a `value`, `reason` says why."""

    value: float | None
    reason: str = ""


def null_of(keys: Mapping[str, Any]) -> float:
    """The value that means no effect, for a target with these options."""
    return float(contrast_scale(keys) != "difference")


def truth_key(cell: Cell, effect: str) -> str:
    """A digest of what the truths depend on, which is neither a trial's size nor its defects."""
    analysis = cell.analysis
    stated = [analysis.truth, analysis.function is None, analysis.formula]
    design = design_name(_flawless(cell, effect))
    return digest(effect, design, stated, repr(_options(analysis)), repr(analysis.targets))


def truths_of(cell: Cell, effect: str) -> dict[str, Truth]:
    """The truth of each of an analysis's targets. A `truth` in the plan is that of its own target."""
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
    return _in_a_large_trial(cell, effect) | truths


def _in_a_large_trial(cell: Cell, effect: str) -> dict[str, Truth]:
    analysis = cell.analysis
    keys = _flawless(cell, effect)
    design = TrialDesign(subjects=max(_BLOCK, (keys.get("sites") or {}).get("number", 0)), **keys)
    # What is left of a difference between arms that are alike is the large trial's own error.
    errors = 0.0
    if effect == NO_EFFECT:
        errors = 3 if _needs_history(design, analysis) else 0.2
    rounding = 1e-9 * max(np.abs(design.means).max(), 1e-3)

    @cache
    def fitted() -> AnalysisOutcome:
        table = _large_trial(design, analysis)
        return run_analysis(GEE.name, analysis.formula, table, _options(analysis), tables=False)

    def truth(target_keys: Mapping[str, Any]) -> Truth:
        try:
            target = fitted().target(target_keys)
        except (LongeeError, np.linalg.LinAlgError) as error:
            return Truth(None, f"The fit to a complete trial failed. {as_keys(str(error))}")
        if abs(target.estimate - target.null) <= max(rounding, errors * target.std_error):
            return Truth(target.null)
        return Truth(float(f"{target.estimate:.8g}"))

    return {name: truth(target_keys) for name, target_keys in analysis.targets.items()}


def _flawless(cell: Cell, effect: str) -> dict[str, Any]:
    design = {key: one for key, one in cell.designs[effect].items() if key not in _DEFECTS}
    if "function" not in design:
        test = (design.get("names") or {}).get("test", "test")
        if not _names(test, cell.analysis.formula, *cell.analysis.options.get("where", ())):
            design.pop("misreport", None)
    return design


def _options(analysis: Analysis) -> dict[str, Any]:
    kept = (key for key in (*_OF_THE_MEAN, *_OF_THE_ROWS) if key in analysis.options)
    family = (analysis.model or GEE).truth_family
    return {"family": family} | {key: analysis.options[key] for key in kept}


def _names(column: str, *texts: str) -> bool:
    return any(re.search(rf"(?<!\w){re.escape(column)}(?!\w)", text) for text in texts)


def _needs_history(design: TrialDesign, analysis: Analysis) -> bool:
    """Whether the target depends on how a subject's responses go together, as with lag(y)."""
    left, _, right = analysis.formula.partition("~")
    response = design.names.response
    return design.misreport is not None or _names(response, right) or "lag(" in left


def _large_trial(design: TrialDesign, analysis: Analysis) -> pd.DataFrame:
    visits = len(design.times)
    is_random = _needs_history(design, analysis)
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
        rank = np.arange(len(own))
        shift = np.zeros(len(own))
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
