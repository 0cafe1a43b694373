"""`pool`, and the checks that its fits are of one model."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from longee.errors import EstimationError, InputError, InputWarning, SmallSampleWarning
from longee.mean_models.categories import CategoryLabels
from longee.options import listed, number_between
from longee.results.model import FittedModel
from longee.results.pooled import FEW_DF, Pooled, rebase_dates
from longee.results.result import Result

# With fewer complete-data degrees of freedom, a t interval is over 1.6 times as wide as a normal one.
_FEWEST_DF = 4


def pool(
    fits: Iterable[Result] | Mapping[Any, Result], *, df_complete: float | None = None
) -> Pooled:
    """Combine one model's fits to several imputed data sets, by Rubin's rules.

    The estimate is the average of the m estimates. Its variance is `W + (1 + 1/m) B`, where `W` is
    the average of the fits' variances and `B` the variance between their estimates. It assumes that
    the imputations are proper draws, from a model that has everything which this one has, the tie
    between a subject's visits included.

    Parameters
    ----------
    fits
        Two or more results of any one estimator, or a mapping from labels to them.
    df_complete
        The degrees of freedom that complete data would have. By default they are the fits' own, or
        with the normal reference, the independent units less the coefficients. A single estimate
        loses none for coefficients that are estimated within units, such as those of the visits.
        Infinity gives Rubin's large-sample degrees of freedom.
    """
    if not isinstance(fits, Iterable) or isinstance(fits, str):
        raise InputError("pool takes a list of fits, one for each imputed data set.")
    labelled = dict(fits) if isinstance(fits, Mapping) else dict(enumerate(fits, 1))
    if df_complete is not None and not (isinstance(df_complete, Real) and df_complete == np.inf):
        df_complete = number_between("df_complete", df_complete, 0, ends=False)
    for label, fit in labelled.items():
        if not isinstance(fit, Result):
            raise InputError(
                f"Imputation {label} is a {type(fit).__name__}, and no fit of longee's."
            )
    if len(labelled) < 2:
        raise InputError(f"Pooling needs at least two imputations, and was given {len(labelled)}.")
    failed = [label for label, fit in labelled.items() if not fit.converged]
    if failed:
        raise EstimationError(
            f"The fit did not converge in imputation {listed(failed)}. Leaving it out would bias "
            "the others' spread, so raise max_iter or simplify the model."
        )
    (first_label, first), *later_fits = labelled.items()
    for label, fit in later_fits:
        difference = _difference(first, fit)
        if difference:
            raise InputError(
                f"Imputations {first_label} and {label} are not fits of one model: {difference}."
            )
    results = tuple(labelled.values())
    aligned, unaligned_dates = _with_one_origin(results)
    doubts = [
        f"{text} is scaled or cut by each imputed data set's own values, so its coefficients do not "
        "mean quite the same in every fit. Give it fixed settings, such as the knots."
        for text in _learnt_differently(results)
    ] + [
        f"The dates in {name!r} count from the earliest in each imputed data set, and this formula's "
        "coefficients cannot be carried to one origin. Give the days since a fixed date as a column."
        for name in unaligned_dates
    ]
    notes: list[Warning] = [InputWarning(doubt) for doubt in doubts]
    pooled = Pooled(fits=results, _aligned=aligned, _df_complete=df_complete, _doubts=())
    # A fit with the normal reference gives no sign that so few degrees of freedom are left.
    is_unexpected = df_complete is None and first._inference.df is None
    if pooled.df.min() < 1 or (is_unexpected and pooled._complete_df() < _FEWEST_DF):
        notes.append(SmallSampleWarning(FEW_DF.format(pooled.df.min())))
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return replace(pooled, _doubts=tuple(map(str, notes)))


def _with_one_origin(fits: Sequence[Result]) -> tuple[tuple[Result, ...], list[str]]:
    """The fits with coefficients for the earliest origin of dates, and the columns where that fails."""
    dates = [name for name in fits[0]._model.predictors if name in fits[0]._model.panel.origins]
    first, *later_fits = sorted(
        fits, key=lambda fit: [fit._model.panel.origins[name] for name in dates]
    )
    target = first._model
    aligned = [first]
    unaligned_dates: dict[str, None] = {}
    for fit in later_fits:
        moved = [
            name for name in dates if fit._model.panel.origins[name] != target.panel.origins[name]
        ]
        converted = _in_terms_of(target, fit) if moved else fit
        if converted is None:
            unaligned_dates |= dict.fromkeys(moved)
        aligned.append(converted or fit)
    return tuple(aligned), list(unaligned_dates)


def _in_terms_of(target: FittedModel, fit: Result) -> Result | None:
    """The fit with the `target` model's coefficients, or None if their designs span different columns."""
    model = fit._model
    rows = model.population().frame
    try:
        with np.errstate(all="ignore"):
            fit_rows = model.design.rows(rows)
            target_rows = target.design.rows(rebase_dates(rows, model, target))
    except InputError:
        return None
    x = model.predictor_slopes(fit_rows.x).T
    basis = model.predictor_slopes(target_rows.x).T
    if not (np.isfinite(basis).all() and np.allclose(fit_rows.offset, target_rows.offset)):
        return None
    sizes = np.linalg.norm(basis, axis=0) + 1e-100
    change = np.linalg.lstsq(basis / sizes, x)[0] / sizes[:, None]
    if (np.linalg.norm(basis @ change - x, axis=0) > 1e-8 * np.linalg.norm(x, axis=0)).any():
        return None
    labels = target.labels
    shown = CategoryLabels(labels.names, labels.term_columns, (labels.to_raw @ change).T)
    return replace(fit, _model=replace(model, shown_as=shown))


def _facts(fit: Result) -> dict[str, object]:
    """The properties, by name, on which fits must agree if they are to be pooled."""
    model = fit._model
    clusters = fit._model.panel.clusters
    return {
        "estimator": model.title,
        "response": model.formula.response_name,
        "family": model.details.get("Family", model.link.name),
        "outcome": model.details.get("Outcome", model.event_level),
        "offset": [offset.text for offset in model.formula.terms.offsets],
        "set of dates": sorted(model.panel.origins.keys() & set(model.predictors)),
        "cluster": None if clusters is None else clusters.name,
        "kind of standard error": fit.cov_type,
        "kind of degrees of freedom": getattr(fit._inference.by_contrast, "name", "plain"),
    }


def _difference(first: Result, second: Result) -> str | None:
    """A phrase that says how two fits' models differ, or None if they do not."""
    second_facts = _facts(second)
    for name, first_value in _facts(first).items():
        second_value = second_facts[name]
        if first_value != second_value:
            return f"the {name} is {first_value!r} in one and {second_value!r} in the other"
    if first._names.equals(second._names):
        return None
    unshared = first._names.symmetric_difference(second._names, sort=False).tolist()
    if unshared:
        return f"their terms differ, and only one has {listed(unshared, 6)}"
    return "their terms come in different orders"


def _learnt_differently(fits: Sequence[Result]) -> list[str]:
    """The factors, such as splines, that give the same rows other values in some fit."""
    model = fits[0]._model
    texts = []
    rows = model.population().frame
    rows = rows.iloc[:: len(rows) // 200 + 1]
    for number, factor in enumerate(model.design.factors):
        if not factor.learnt or factor.uses_other_rows:
            continue
        try:
            values = [fit._model.design.factors[number].values(rows) for fit in fits]
            is_same = np.allclose(values, values[0], equal_nan=True)
        except InputError:
            is_same = False
        if not is_same:
            texts.append(factor.expression.text)
    return texts
