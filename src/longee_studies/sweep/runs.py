"""A replicate of this study is one design, with counts of how its trials' intervals fared."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from longee.analysis.running import run_analysis
from longee.errors import LongeeError
from longee.simulate.trials.design import TrialDesign
from longee_studies.sweep.aims import COUNTS, FIRST, KINDS, SECOND, missed_aims
from longee_studies.sweep.designs import SweepDesign, draw_design
from longee_workflow.declare import Settings
from longee_workflow.pipeline.replicates import Context, Outcome, Replicate, Values

_OPTION = re.compile(r"\b(se|reference|method|corr)='([\w-]+)'")


def fitted(
    design: SweepDesign, table: pd.DataFrame, options: Mapping[str, Any]
) -> tuple[bool, list[str]]:
    """Whether the 95% interval covers, and the warnings."""
    outcome = run_analysis(design.model, design.formula, table, options, tables=False)
    target = outcome.target()
    return target.lower <= design.truth <= target.upper, [
        *outcome.result.warnings,
        *outcome.warnings,
    ]


def advised(warnings: Sequence[str]) -> dict[str, str]:
    """The first value that the warnings name for each option."""
    return dict(reversed(_OPTION.findall(" ".join(warnings))))


def count(design: SweepDesign, trials: int, rng: np.random.Generator) -> Counter[str]:
    generator = TrialDesign(**design.keys)
    counts = Counter(trials=trials)
    options = dict(design.options)
    if "tilt" in design.keys:
        options["tilt"] = generator.attendance.tilt
    for own in rng.spawn(trials):
        table = generator.draw(own)
        try:
            covers, warnings = fitted(design, table, options)
        except LongeeError:
            counts["failed"] += 1
            continue
        counts.update(covered=covers, warned=bool(warnings), silent=not (covers or warnings))
        text = " ".join(warnings)
        counts.update(kind for kind, pattern in KINDS.items() if re.search(pattern, text))
        if advice := advised(warnings):
            counts["advised"] += 1
            try:
                covers = fitted(design, table, options | advice)[0]
            except LongeeError:
                counts["failed after"] += 1
                continue
        counts["covered after"] += covers
    return counts


def setup(settings: Settings, context: Context) -> Replicate:
    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        design = draw_design(rng)
        first = count(design, FIRST, rng)
        second = count(design, SECOND, rng) if missed_aims(first) else Counter()
        for run, counts in (("first", first), ("second", second)):
            values = Values([float(counts[name]) for name in COUNTS])
            yield Outcome(run, dict.fromkeys(COUNTS, np.nan), values, None)

    return replicate
