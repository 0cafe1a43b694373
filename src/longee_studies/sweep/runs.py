"""A replicate of this study is one design, with counts of how its trials' intervals fared."""

import ast
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from longee.analysis.running import run_analysis
from longee.errors import LongeeError
from longee.simulate.trials.design import TrialDesign
from longee_studies.sweep.aims import (
    COUNTS,
    FAILURE_CAUSES,
    FIRST_TRIALS,
    SECOND_TRIALS,
    WARNING_KINDS,
    missed_aims,
)
from longee_studies.sweep.designs import SweepDesign, draw_design
from longee_workflow.declare import Settings
from longee_workflow.pipeline.replicates import Context, Outcome, Replicate, Values

_OPTION = re.compile(
    r"\b(se|reference|method|(?:impute_)?(?:corr|covariance_by|equal_variances))=('[\w-]+'|False)"
)


def fit_trial(
    design: SweepDesign, table: pd.DataFrame, options: Mapping[str, Any]
) -> tuple[bool, list[str]]:
    """Fit one trial, and return whether the 95% interval covers the truth, with the warnings."""
    outcome = run_analysis(design.model, design.formula, table, options, tables=False)
    target = outcome.target()
    covers = target.lower <= design.truth <= target.upper
    return covers, [*outcome.result.warnings, *outcome.warnings]


def advised_options(warnings: Sequence[str]) -> dict[str, str | bool]:
    """The first value that the warnings name for each option."""
    named = reversed(_OPTION.findall(" ".join(warnings)))
    return {option: ast.literal_eval(value) for option, value in named}


def failure_cause(message: str) -> str:
    """The cause, among `FAILURE_CAUSES`, of a fit that raised an error with this message."""
    return next(cause for cause, pattern in FAILURE_CAUSES.items() if re.search(pattern, message))


def count_outcomes(design: SweepDesign, trials: int, rng: np.random.Generator) -> Counter[str]:
    """Draw and fit trials of a design, and count how often they cover, warn and fail, and why.

    A fit whose warnings name an option is run again with that option.
    """
    trial_design = TrialDesign(**design.trial_keys)
    counts = Counter(trials=trials)
    options = dict(design.options)
    if "tilt" in design.trial_keys:
        options["tilt"] = trial_design.attendance.tilt
    for trial_rng in rng.spawn(trials):
        table = trial_design.draw(trial_rng)
        try:
            covers, warnings = fit_trial(design, table, options)
        except LongeeError as error:
            counts.update(["failed", failure_cause(str(error))])
            continue
        counts.update(covered=covers, warned=bool(warnings), silent=not (covers or warnings))
        text = " ".join(warnings)
        counts.update(kind for kind, pattern in WARNING_KINDS.items() if re.search(pattern, text))
        advice = advised_options(warnings)
        if advice:
            counts["advised"] += 1
            try:
                covers = fit_trial(design, table, options | advice)[0]
            except LongeeError:
                counts["failed after"] += 1
                continue
        counts["covered after"] += covers
    return counts


def setup(settings: Settings, context: Context) -> Replicate:
    """Each replicate draws a design and runs it, a second time with more trials if it misses an aim."""

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        design = draw_design(rng)
        first = count_outcomes(design, FIRST_TRIALS, rng)
        second = count_outcomes(design, SECOND_TRIALS, rng) if missed_aims(first) else Counter()
        for run, counts in (("first", first), ("second", second)):
            values = Values([float(counts[name]) for name in COUNTS])
            yield Outcome(run, dict.fromkeys(COUNTS, np.nan), values, None)

    return replicate
