"""The levels that a formula's random terms name: the subject, and one that holds whole subjects."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from longee.arrays import IntArray
from longee.errors import InputError
from longee.formula.terms import RandomTerm
from longee.panel.sources import Id, number_subjects


@dataclass(frozen=True, kw_only=True)
class Hierarchy:
    """The random terms of the subject and of the site, and the columns that identify a subject."""

    id: Id
    of_subject: tuple[RandomTerm, ...] = ()
    of_site: tuple[RandomTerm, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def site(self) -> list[str] | None:
        """The columns that identify a site, if it has a random term."""
        return list(self.of_site[0].group) if self.of_site else None


def _lies_within(inner: IntArray, outer: IntArray) -> bool:
    """Whether each level of `inner` has one level of `outer`. Rows that lack either do not count."""
    is_known = (inner >= 0) & (outer >= 0)
    inner = inner[is_known]
    outer = outer[is_known]
    one_outer = np.zeros(inner.max(initial=0) + 1, int)
    one_outer[inner] = outer
    return bool((one_outer[inner] == outer).all())


def read_hierarchy(random: tuple[RandomTerm, ...], data: pd.DataFrame, id: Id) -> Hierarchy:
    """Sort the random terms by level. A crossed factor, or a further level, is refused."""
    if not random:
        return Hierarchy(id=id)
    subject = number_subjects(data, id)[0]
    id_columns = [id] if isinstance(id, str) else list(id)
    notes: tuple[str, ...] = ()
    levels = {term.group: number_subjects(data, list(term.group))[0] for term in random}
    for group, level in levels.items():
        # In site/id the id comes last, and the site stands above it.
        is_id_within_site = list(group[-len(id_columns) :]) == id_columns
        if is_id_within_site and not _lies_within(subject, level) and _is_site(group, levels):
            names = " and ".join(group)
            notes = (
                f"The same {group[-1]} occurs in more than one {group[0]}. A subject is known by {names}.",
            )
            id = list(group)
            subject = level
    of_subject = []
    of_site = []
    for term in random:
        level = levels[term.group]
        if not _lies_within(subject, level):
            raise _not_above_subjects(term, id_columns, is_within=_lies_within(level, subject))
        if _lies_within(level, subject):
            of_subject.append(term)
        else:
            of_site.append(term)
    for term in of_site[1:]:
        _require_one_level(of_site[0], term, levels, id_columns)
    return Hierarchy(id=id, of_subject=tuple(of_subject), of_site=tuple(of_site), notes=notes)


def _is_site(group: tuple[str, ...], levels: dict[tuple[str, ...], IntArray]) -> bool:
    """Whether the group's first columns have a random term of their own, as in `site/id`."""
    return any(group[:count] in levels for count in range(1, len(group)))


def _not_above_subjects(term: RandomTerm, id_columns: list[str], *, is_within: bool) -> InputError:
    name = ":".join(term.group)
    if is_within:
        return InputError(
            f"The random term {term} is for a level within subjects. There can be two levels, the subject "
            f"and one that holds whole subjects. To make {name} the subject, give id={list(term.group)!r}."
        )
    return InputError(
        f"The random term {term} is crossed with the subjects, since one of them has more than one "
        f"{name}. Make it a fixed term. Or if the ids start again in each {name}, write the subject's "
        f"term for {name}:{':'.join(id_columns)}, and give id={[*term.group, *id_columns]!r}."
    )


def _require_one_level(
    first: RandomTerm,
    second: RandomTerm,
    levels: dict[tuple[str, ...], IntArray],
    id_columns: list[str],
) -> None:
    """Refuse two terms above the subject, unless they group the subjects alike."""
    nestings = [
        _lies_within(levels[inner.group], levels[outer.group])
        for inner, outer in ((first, second), (second, first))
    ]
    if all(nestings):
        return
    fault = "make four levels with the subject and the visit" if any(nestings) else "are crossed"
    advice = "Keep one, and make the other a fixed term."
    if {*first.group, *second.group} <= {*id_columns}:
        advice = f"The subject's term is for {':'.join(id_columns)}."
    raise InputError(
        f"The random terms {first} and {second} {fault}, and only one level can hold the subjects. {advice}"
    )
