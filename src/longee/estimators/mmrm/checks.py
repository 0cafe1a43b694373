"""Score tests of the fitted covariance: that groups share it, and that its structure suits the data.

Each asks whether the likelihood would rise if the covariance moved in a few smooth directions. With
`s_i` a subject's score in those directions, less its regression on their score for the fitted
parameters, the statistic is `t' (sum s_i s_i')^-1 t`, for `t = sum s_i`. A likelihood ratio would raise
false alarms for skewed responses.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from longee.arrays import BoolArray, FloatArray, IntArray
from longee.equations.reml.likelihood import VisitsLikelihood
from longee.equations.reml.over_visits import block_diagonal, pair_traces
from longee.estimators.mmrm.groups import groups_in_formula
from longee.inference.checks import TOO_LITTLE, Check, Checks, score_check
from longee.results.model import FittedModel

SHARED = "one covariance for all groups"
STRUCTURE = "the covariance's structure"

# A level with fewer subjects says too little of its covariance to be tested.
_FEWEST_SUBJECTS = 10
# With more levels, only each one's overall variance and correlation are compared.
_FEW_LEVELS = 4


def covariance_checks(
    model: FittedModel,
    fit: VisitsLikelihood,
    covariance_by: str | None,
    *,
    is_model_based: bool = True,
) -> Checks:
    """The checks of a covariance over visits, by name.

    `is_model_based` says whether the standard errors rest on the covariance. If they do not, and no
    visit was missed, nothing does.
    """
    groups = groups_in_formula(model)
    groups.pop(str(covariance_by), None)
    checks = {}
    if groups:
        checks[SHARED] = partial(_shared_covariance, model, fit, groups, covariance_by)
    structure = fit.covariance.structure
    if structure.size < structure.visits * (structure.visits + 1) / 2:
        checks[STRUCTURE] = partial(_structure, model, fit)
    if is_model_based or not fit.covariance.data.patterns.seen.all():
        return checks
    reason = "With a sandwich and no missed visit, the fit does not rest on its covariance."
    return dict.fromkeys(checks, partial(Check.untestable, reason))


def _shared_covariance(
    model: FittedModel,
    fit: VisitsLikelihood,
    groups: dict[str, IntArray],
    covariance_by: str | None,
) -> Check:
    """The test of the factor whose levels differ most in covariance."""
    checks = []
    for name, level in groups.items():
        level = level[fit.covariance.data.subjects]
        counts = np.bincount(level)
        tested = np.flatnonzero(counts >= _FEWEST_SUBJECTS)
        if len(tested) == 0 or counts.max() > len(level) - _FEWEST_SUBJECTS:
            continue
        remedy = f"Use covariance_by={name!r}."
        if covariance_by is not None:
            remedy = f"Give covariance_by a column that combines {covariance_by!r} and {name!r}."
        advice = (
            f"The variances or the correlations differ by {name!r}. Standard errors can then be wrong, "
            f"and so can the estimates if visits are missed. {remedy}"
        )
        degree = 1 if len(tested) <= _FEW_LEVELS else 0
        checks.append(
            _score_test(model, fit, [level == number for number in tested], degree, advice)
        )
    return _worst(checks)


def _worst(checks: list[Check]) -> Check:
    """The test with the least p-value, with a Bonferroni correction."""
    checks = [check for check in checks if check.result != "not tested"]
    if not checks:
        return Check.untestable(TOO_LITTLE)
    worst = min(checks, key=lambda check: check.p_value)
    return Check.tested(worst.statistic, min(len(checks) * worst.p_value, 1), worst.advice)


def _structure(model: FittedModel, fit: VisitsLikelihood) -> Check:
    """The test of a simple structure against smooth changes in its variances and correlations."""
    structure = fit.covariance.structure
    remedies = ["corr='unstructured'"] if structure.corr != "unstructured" else []
    if structure.equal_variances:
        remedies.append("equal_variances=False")
    advice = (
        f"The variances or the correlations do not follow the structure ({structure}). Standard errors "
        f"can then be wrong, and so can the estimates if visits are missed. Use {' with '.join(remedies)}."
    )
    return _worst([_score_test(model, fit, [], degree, advice) for degree in (1, 2)])


def _directions(covariance: FloatArray, degree: int) -> FloatArray:
    """Changes of a covariance matrix, as (directions, visits, visits), by polynomials up to a degree.

    The log variances change with the visit's number, and the correlations with the lag between two
    visits and with their midpoint.
    """
    position = np.linspace(-1, 1, len(covariance))
    lag = np.abs(position[:, None] - position)
    midpoint = (position[:, None] + position) / 2
    off_diagonal = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal())) * (lag > 0)
    powers = range(degree + 1)
    of_variances = [covariance * (position[:, None] ** k + position**k) for k in powers]
    of_correlations = [
        off_diagonal * lag**k * midpoint**j for k in powers for j in range(degree + 1 - k)
    ]
    return np.array(of_variances + of_correlations)


def _score_test(
    model: FittedModel, fit: VisitsLikelihood, levels: Sequence[BoolArray], degree: int, advice: str
) -> Check:
    """The test that the covariance does not move in the directions of this degree.

    With `levels`, which mark subjects, only a move of one level against the others counts. A structure
    that misfits all subjects alike then raises no alarm.
    """
    data = fit.covariance.data
    covariance = fit.covariance
    gradients = (fit.subject_products - data.by_subject(covariance.inverses)) / 2
    scores = []
    # The groups with a covariance of their own are independent, and each adds its directions.
    for group, matrix, slopes in zip(
        data.groups, covariance.matrices, covariance.slopes, strict=True
    ):
        directions = _directions(matrix, degree)
        changes = np.concatenate([slopes, directions])
        size = len(slopes)
        inverses = covariance.inverses[group.patterns]
        information = partial(_information, changes, inverses)
        score = (
            gradients[group.subjects].reshape(-1, matrix.size) @ changes.reshape(len(changes), -1).T
        )
        total = information(data.counts[group.patterns])
        if levels:
            by_level = [
                information(data.by_pattern(level * 1.0)[group.patterns]) for level in levels
            ]
            added = np.hstack([score[:, size:] * level[group.subjects, None] for level in levels])
            across = np.vstack([block[size:] for block in by_level])
            within = block_diagonal([block[size:, size:] for block in by_level])
        else:
            score, added = np.hsplit(score, [size])
            across, within = np.hsplit(total[size:], [size])
            total = total[:size, :size]
        whiten = _whitener(total, total)
        regression = across @ whiten
        remaining = _whitener(within - regression @ regression.T, within)
        efficient = np.zeros((len(gradients), remaining.shape[1]))
        efficient[data.subjects[group.subjects]] = (
            added - score @ whiten @ regression.T
        ) @ remaining
        scores.append(efficient)
    by_unit = np.hstack(scores)
    # With random effects for the sites, what is left of their subjects is independent.
    if fit.sites is None:
        by_unit = model.panel.unit_totals(by_unit)
    return score_check(by_unit, advice, np.eye(by_unit.shape[1]))


def _information(changes: FloatArray, inverses: FloatArray, counts: FloatArray) -> FloatArray:
    """The expected information on changes of the covariance, from so many subjects of each pattern."""
    return pair_traces(changes, inverses, inverses * counts[:, None, None]) / 2


def _whitener(information: FloatArray, scale: FloatArray) -> FloatArray:
    """Columns of unit information that span the directions which have any, compared with `scale`."""
    lengths = np.sqrt(scale.diagonal())
    lengths[lengths == 0] = np.inf
    variances, vectors = np.linalg.eigh(information / np.outer(lengths, lengths))
    has_information = variances > 1e-8
    return vectors[:, has_information] / np.sqrt(variances[has_information]) / lengths[:, None]
