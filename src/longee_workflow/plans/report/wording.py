"""What an analysis assumes, in words."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from longee.analysis.models import ModelDeclaration
from longee.choices import canonical_name
from longee.formula.parsing import parse_sides
from longee_workflow.plans.language.analyses import Analysis
from longee_workflow.plans.rehearsal.summary import as_label

_AT_RANDOM = "Missing at random"
_IMPUTED = {
    "at-random": f"{_AT_RANDOM}: subjects who left went on like similar ones of their own arm.",
    "jump-to-reference": "After leaving, a subject has the control arm's mean at once.",
    "copy-reference": "A subject who left is imputed as if in the control arm from the start.",
    "copy-increments": "After leaving, a subject keeps what was gained, and changes as controls do.",
}


def _normalised(value: object) -> str:
    return str(value).casefold().replace("_", "-").replace(" ", "-")


def in_words(values: Iterable[object], joint: str = "and") -> str:
    """The values as a list in prose, as in "1, 2 and 3"."""
    *first, last = (
        f"{value:g}" if isinstance(value, float) else as_label(value) for value in values
    )
    return f"{', '.join(first)} {joint} {last}" if first else last


def capitalised(words: str) -> str:
    """The words with a capital, unless they start with a name such as pH."""
    return words[0].upper() + words[1:] if words.partition(" ")[0].islower() else words


def assumptions(analysis: Analysis) -> Iterator[str]:
    options = analysis.options
    model = analysis.model
    if model is None:
        yield "Those of the function, which longee cannot know."
        return
    units = "Clusters" if "cluster" in options else "Subjects"
    if parse_sides(analysis.formula, "The formula")[1].random and "cluster" not in options:
        units = "The groups of the highest random term"
    yield f"{units} are independent of each other, and the formula describes the mean."
    yield missing_responses(model, options)
    if options.keys() & {"tilt", "delta"}:
        key = "tilt" if "tilt" in options else "delta"
        yield f"It departs from that by the stated {key}, which the data cannot check."
    if not model.rests_on_covariance and _normalised(options.get("se")) == "model":
        yield "The working variance and correlation are right, since the standard errors rest on them."
    yield from model.assumptions
    if options.keys() & {"error_variance", "replicates"}:
        yield "A covariate's error has mean zero, and tells nothing of its true value or the response."
    if canonical_name("family", options.get("family", "")) == "ordinal":
        yield "Each term has the same effect wherever the scale is cut."
    if _normalised(options.get("method")) == "published":
        yield "This is the method as published. The manual shows where it is biased."


def missing_responses(model: ModelDeclaration, options: Mapping[str, Any]) -> str:
    if "impute" in options:
        unknown = f"Subjects who left are imputed as the column {options['impute']} says."
        return _IMPUTED.get(_normalised(options["impute"]), unknown)
    if "imputation" in options:
        return "The imputations in the file are right."
    if "missed_as" in options:
        return (
            f"Every missed visit had the response {str(options['missed_as']).removesuffix('.0')}."
        )
    if models := [options[key] for key in ("dropout", "observed") if key in options]:
        return f"{_AT_RANDOM}: the chance of being seen follows {' and '.join(models)}."
    return model.missing_responses
