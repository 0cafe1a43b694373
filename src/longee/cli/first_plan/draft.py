"""`longee inspect FILE --plan`. Each analysis is tried, and any that fails is left as a comment."""

import os
import shlex
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from longee.analysis.definitions import OPTIONS, READING
from longee.analysis.models import (
    GEE,
)
from longee.analysis.running import run_analysis
from longee.cli import roles
from longee.cli.first_plan.trial_file import TrialFile
from longee.cli.first_plan.writing import as_yaml, block, commented, plan_value
from longee.cli.flags import as_flags
from longee.cli.suggestions import SuggestedReading
from longee.cli.terminal import progress, save_new
from longee.errors import InputError, LongeeError
from longee.io.formats.packing import STANDARD_INPUT
from longee.options import listed
from longee.output.screen import show
from longee.panel.panel import Panel
from longee.simulate import trial

_GUESS = "a guess"
_Analysis = dict[str, Any]


def _failure_of(table: pd.DataFrame, keys: _Analysis) -> str | None:
    """The error with which an analysis fails on the table, or None if it gives its target."""
    options = dict(keys)
    try:
        run_analysis(
            options.pop("model"), options.pop("formula"), table, options, tables=False
        ).target()
    except LongeeError as error:
        return str(error)
    return None


def draft_plan(
    path: Path,
    reading: SuggestedReading,
    response: str | None,
    named: Collection[str],
    output: Path,
) -> None:
    """Write a draft plan for the file. `named` has the flags that the user gave, which are no guesses."""
    if (
        not reading.id
        or response is None
        or {*reading.id, reading.time, response} & reading.problems.keys()
    ):
        raise InputError(
            "No plan was drafted, for want of a readable subject and response. Give --id and --response."
        )
    if path == STANDARD_INPUT:
        raise InputError("A plan names its file, so none can be drafted for stdin.")
    if "id" not in named and roles.has_contradictions(reading.table, reading.id, reading.time):
        raise InputError(_question_about_subjects(reading))
    study = TrialFile.of(reading, response)
    shared: dict[str, Any] = {"id": study.id if len(study.id) > 1 else study.id[0]}
    if study.time:
        shared["time"] = study.time
    if study.family != "gaussian":
        shared["family"] = study.family
    with progress("Trying the analyses"):
        formula, targets = _first_that_fits(reading.table, shared, study)
        common = shared | {"formula": formula} | [*targets.values()][-1]
        analyses = dict(study.analyses())
        problems = {
            name: _failure_of(reading.table, common | options) for name, options in analyses.items()
        }
        primary = next(name for name, problem in problems.items() if problem is None)
        simulation = _simulation(study.design(), primary, common | analyses[primary])

    data = {"file": Path(os.path.relpath(path.absolute(), output.parent.resolve())).as_posix()}
    data |= {
        key: OPTIONS[key].parse(key, raw) for key, raw in reading.flags.items() if key in READING
    }
    guessed = dict.fromkeys({*data, *common} - {"file", *named}, _GUESS)
    guessed["formula"] = (
        f"{_GUESS}: add {'any' if study.baseline else 'the baseline and'} other covariates"
    )
    if "family" in common:
        guessed["family"] = f"{_GUESS} from the response's values"
    lines = [
        "# A draft. Check each guess, and settle the analyses before you look at their results.",
        "format: 1",
        f"title: {as_yaml(f'Analysis of {path.name}')}",
        *("", "data:", *block(data, 1, guessed)),
        *("", commented("common:", "what every analysis starts from"), *block(common, 1, guessed)),
        *("", commented("analyses:", "the first is the primary")),
    ]
    for name, options in analyses.items():
        line = f"{name}: {as_yaml(options)}"
        # The reason may name a subject, and a plan goes into its report.
        lines.append(
            commented(f"  # {line}", "fails as it stands") if problems[name] else f"  {line}"
        )
    if len(targets) > 1:
        lines += _hypotheses(targets, plan_value(study.arms[0]))
    save_new({output: "\n".join([*lines, "", *simulation, ""])}, "--plan")
    show(f"\nWrote {output}. Check its guesses, and then:\n  longee run {shlex.quote(str(output))}")


def _question_about_subjects(reading: SuggestedReading) -> str:
    id = listed(reading.id)
    if reading.time is None:
        return (
            f"No plan was drafted, since one {id} is in several centres. Name the subject's columns "
            "with --id."
        )
    repeats = Panel.build(reading.table, id=reading.id, time=reading.time).repeated_times()
    return (
        f"No plan was drafted, since the visits contradict the guess that {id} is the subject. "
        f"{as_flags(repeats or '')} If the guess is right, say so with --id."
    )


def _first_that_fits(
    table: pd.DataFrame, shared: dict[str, Any], study: TrialFile
) -> tuple[str, dict[Any, _Analysis]]:
    """The first formula, with its targets, that GEE can fit."""
    for formula, targets in study.mean_models():
        keys = {"model": GEE.name, **shared, "formula": formula, **[*targets.values()][-1]}
        if (problem := _failure_of(table, keys)) is None:
            return formula, targets
    raise InputError(f"No plan was drafted, since no model fits {study.response!r}: {problem}")


def _hypotheses(targets: dict[Any, _Analysis], control: object) -> list[str]:
    """The lines that compare each arm with the control."""
    hypotheses = {
        f"{arm} differs from {control}": {
            key: keys[key] for key in ("contrast", "term") if key in keys
        }
        for arm, keys in targets.items()
    }
    return [
        *("", commented("hypotheses:", "each arm against the control, in the primary analysis")),
        *(f"  {as_yaml(name)}: {as_yaml(keys)}" for name, keys in hypotheses.items()),
        *("", commented("testing:", _GUESS), f"  - dunnett: {as_yaml(list(hypotheses))}"),
    ]


def _simulation(design: dict[str, Any] | None, name: str, primary: _Analysis) -> list[str]:
    """The lines of the plan's simulation, commented out if the primary analysis fails on the design."""
    if design is None:
        return [
            "# No design was estimated. That takes shared visits, and a numeric or binary response."
        ]
    is_usable = False
    # The file's correlation may be more than its binary means allow.
    for share in (1, 0.9, 0.8, 0.6):
        weaker = design | {"correlation": round(share * design["correlation"], 2)}
        with suppress(LongeeError):
            is_usable = _failure_of(trial(**weaker), primary) is None
            design = weaker
            break
    lines = [
        commented("simulation:", "trials like this file's, to rehearse the analyses on"),
        *block({"analyses": [name], "replicates": 200}, 1, {}),
        commented("  design:", "estimated from the responses that were seen"),
        *block(
            {key: value for key, value in design.items() if key != "covariates"},
            2,
            {"means": "put the effect that matters in place of the observed one"},
        ),
    ]
    if "covariates" in design:
        lines.append(commented("    covariates:", "those that the formula can have"))
        lines += block({as_yaml(name): keys for name, keys in design["covariates"].items()}, 3, {})
    if is_usable:
        return lines
    return [
        "# The primary analysis fails on this design as it stands.",
        *(f"# {line}" for line in lines),
    ]
