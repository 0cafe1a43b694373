"""One level's random terms as a design, in a basis that suits the search for their covariance."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Self

import numpy as np
import pandas as pd

from longee.arrays import FloatArray, IntArray
from longee.design.conditioning import orthonormaliser
from longee.equations.reml.components import Components
from longee.errors import BoundaryWarning, InputError
from longee.estimators.marginal.equations import GeeData
from longee.estimators.shared.driver import Inputs
from longee.formula.terms import RandomTerm
from longee.panel.layout import Layout
from longee.panel.panel import Panel


@dataclass(frozen=True, eq=False, kw_only=True)
class RandomLevel:
    """The random `terms` of the subjects or of the sites, whose `labels` a result shows.

    The effects have these `names` in the formula. They are `to_raw` times those that are fitted, whose
    columns have a mean square of 1, and are orthogonal within each block of the `components`.
    """

    terms: tuple[RandomTerm, ...]
    labels: pd.Index
    names: tuple[str, ...]
    components: Components
    to_raw: FloatArray

    @property
    def name(self) -> str:
        return self.terms[0].name

    def __str__(self) -> str:
        return " + ".join(map(str, self.terms))

    @property
    def blocks(self) -> list[range]:
        """The numbers of the effects in each correlated set."""
        ends = np.cumsum(self.components.sizes)
        return [
            range(end - size, end) for end, size in zip(ends, self.components.sizes, strict=True)
        ]

    def entries(self, covariance: FloatArray) -> list[tuple[str, str, float]]:
        """Each effect's variance, and then each covariance with the other effect's name, as written."""
        raw = self.to_raw @ covariance @ self.to_raw.T
        names = self.names
        pairs = [pair for block in self.blocks for pair in combinations(block, 2)]
        variances = [(name, "", float(raw[k, k])) for k, name in enumerate(names)]
        return variances + [(names[j], names[k], float(raw[j, k])) for j, k in pairs]

    def boundary_warnings(self, ranks: tuple[int, ...]) -> list[BoundaryWarning]:
        """A warning for each set of effects whose covariance has one of these ranks, below its size."""
        messages = []
        for block, rank in zip(self.blocks, ranks, strict=True):
            effects = " and ".join(self.names[k] for k in block)
            if rank == 0:
                messages.append(
                    f"The variance of {effects} between levels of {self.name!r} is estimated at zero."
                )
            elif rank < len(block):
                messages.append(
                    f"The covariance of {effects} between levels of {self.name!r} is singular, as with a "
                    "correlation of 1 or -1."
                )
        rest = " The fit stands, and its degrees of freedom take that as known."
        return [BoundaryWarning(message + rest) for message in messages]


def random_level(
    terms: tuple[RandomTerm, ...], panel: Panel, labels: pd.Index
) -> tuple[RandomLevel | None, FloatArray]:
    """The level with these terms, if there are any, and its design as (effects, rows)."""
    names: list[str] = []
    blocks: list[FloatArray] = []
    for term in terms:
        design, rows = panel.design(term.effects)
        if term.is_independent and any(factor.levels is not None for factor in design.factors):
            raise InputError(
                f"The random term {term} has a factor, and || is only for numbers. Use one bar, or give "
                "each level a column of 0 and 1."
            )
        raw = rows.x if design.basis is None else np.linalg.solve(design.basis, rows.x)
        names += design.names
        blocks += list(raw[:, None]) if term.is_independent else [raw]
    if not blocks:
        return None, np.zeros((0, len(panel.frame)))
    text = " + ".join(map(str, terms))
    if orthonormaliser(np.vstack(blocks)) is None:
        raise InputError(
            f"In {text}, an effect is given twice, or is a combination of the others. A term has an "
            "intercept unless it starts with 0 +."
        )
    to_raw = np.zeros((len(names), len(names)))
    first = 0
    for block in blocks:
        places = slice(first, first + len(block))
        to_raw[places, places] = np.asarray(orthonormaliser(block)).T
        first += len(block)
    components = Components(tuple(map(len, blocks)))
    level = RandomLevel(
        terms=terms, labels=labels, names=tuple(names), components=components, to_raw=to_raw
    )
    return level, to_raw.T @ np.vstack(blocks)


def site_level(inputs: Inputs, panel: Panel) -> tuple[RandomLevel | None, FloatArray, Layout]:
    """The sites' level if the formula has one, its design, and the layout with each subject's site."""
    hierarchy = inputs.hierarchy
    if hierarchy is None or hierarchy.site is None:
        return None, np.zeros((0, len(panel.frame))), panel.layout
    clusters = panel.clusters
    assert clusters is not None
    sites = clusters
    if list(clusters.labels.names) != hierarchy.site:
        sites = panel.within(inputs.data, hierarchy.site).clusters or clusters
        pairs = set(zip(sites.of_subject, clusters.of_subject, strict=False))
        if len(sites.of_subject) < len(clusters.of_subject) or len(pairs) > len(sites):
            raise InputError(
                f"Each subject needs a {sites.name}, and each {sites.name} must lie within one of the "
                f"clusters, {clusters.name}. Leave cluster= out to make the {sites.name} the cluster."
            )
    level, z = random_level(hierarchy.of_site, panel, sites.labels)
    return level, z, replace(panel.layout, cluster=sites.of_subject)


@dataclass(frozen=True, eq=False, kw_only=True)
class RemlData(GeeData):
    """The arrays of a GEE fit, with the designs of the random effects, each as (effects, rows).

    The layout's `cluster` numbers the sites, if they have effects. `group` numbers each subject's
    covariance over visits.
    """

    z: FloatArray
    site_z: FloatArray
    group: IntArray

    def take(self, subjects: IntArray) -> Self:
        rows = self.layout.take(subjects)[0]
        return replace(
            super().take(subjects),
            z=self.z.take(rows, axis=1),
            site_z=self.site_z.take(rows, axis=1),
            group=self.group[subjects],
        )
