"""A plan's `report`, which changes no estimate and is part of no fingerprint."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from longee.analysis.definitions import OPTIONS
from longee_workflow.plans.language.document import Document, Place

KEYS = ("arm", "baseline", "labels")
_MOST_TEXTS = 100


@dataclass(frozen=True)
class ReportKeys:
    """The column by which subjects are described, their characteristics, and words for columns.

    An `arm` or a `baseline` of None is taken from the primary analysis.
    """

    arm: str | None = None
    baseline: tuple[str, ...] | None = None
    labels: Mapping[str, str] = field(default_factory=dict)


def _text(document: Document, place: Place, value: object) -> str:
    with document.blaming(place):
        return OPTIONS["term"].parse(str(place[-1]), value)


def read_texts(document: Document, place: Place, value: object) -> tuple[str, ...]:
    """The distinct texts in a list, or the one text that stands for a list."""
    values = value if isinstance(value, list) else [value]
    if len(values) > _MOST_TEXTS:
        raise document.error(place, f"This list can have up to {_MOST_TEXTS} entries.")
    return tuple(dict.fromkeys(_text(document, place, entry) for entry in values))


def read_report(document: Document, section: object) -> ReportKeys:
    keys = document.mapping(section, ("report",), KEYS)
    arm, baseline, labels = map(keys.get, KEYS)
    place = ("report", "labels")
    return ReportKeys(
        arm=None if arm is None else _text(document, ("report", "arm"), arm),
        baseline=None
        if baseline is None
        else read_texts(document, ("report", "baseline"), baseline),
        labels={
            str(name): _text(document, (*place, name), words)
            for name, words in document.mapping({} if labels is None else labels, place).items()
        },
    )
