"""`pool`, and the checks that its fits are of one model."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from longee.errors import EstimationError, InputError, InputWarning
from longee.options import listed, number_between
from longee.results.pooled import Pooled
from longee.results.result import Result


def pool(
    fits: Iterable[Result] | Mapping[Any, Result], *, df_complete: float | None = None
) -> Pooled:
    """Combine one model's fits to several imputed data sets, by Rubin's rules.

    The estimate is the average of the m estimates. Its variance is `W + (1 + 1/m) B`, where `W` is
    the average of the fits' variances and `B` the variance between their estimates. It assumes that
    the imputations are proper draws, from a model that has everything which this one has, the tie
    between a subject's visits included.

    Args:
        fits: Two or more results of any one estimator, or a mapping from labels to them.
        df_complete: The degrees of freedom that complete data would have. By default they are the
            fits' own under reference="bell-mccaffrey", and otherwise the independent units less the
            coefficients. Infinity gives Rubin's large-sample degrees of freedom.
    """
    if not isinstance(fits, Iterable) or isinstance(fits, str):
        raise InputError("pool takes a list of fits, one for each imputed data set.")
    labelled = dict(fits) if isinstance(fits, Mapping) else dict(enumerate(fits, 1))
    if df_complete is not None and df_complete != np.inf:
        df_complete = number_between("df_complete", df_complete, 0, ends=False)
    for label, fit in labelled.items():
        if not isinstance(fit, Result):
            raise InputError(
                f"Imputation {label} is a {type(fit).__name__}, and no fit of longee's."
            )
    if len(labelled) < 2:
        raise InputError(f"Pooling needs at least two imputations, and was given {len(labelled)}.")
    if failed := [label for label, fit in labelled.items() if not fit.converged]:
        raise EstimationError(
            f"The fit did not converge in imputation {listed(failed)}. Leaving it out would bias "
            "the others' spread, so raise max_iter or simplify the model."
        )
    (first_label, first), *others = labelled.items()
    for label, fit in others:
        if difference := _difference(first, fit):
            raise InputError(
                f"Imputations {first_label} and {label} are not fits of one model: {difference}."
            )
    results = tuple(labelled.values())
    doubts = tuple(
        f"{text} is scaled or cut by each imputed data set's own values, so its coefficients do not "
        "mean quite the same in every fit. Give it fixed settings, such as the knots."
        for text in _learnt_differently(results)
    )
    for doubt in doubts:
        warnings.warn(InputWarning(doubt), stacklevel=2)
    return Pooled(fits=results, _df_complete=df_complete, _doubts=doubts)


def _facts(fit: Result) -> dict[str, Any]:
    model, clusters = fit._model, fit._model.panel.clusters
    return {
        "estimator": model.title,
        "response": model.formula.response_name,
        "family": model.details.get("Family", model.link.name),
        "outcome": model.details.get("Outcome", model.event_level),
        "offset": [part.text for part in model.formula.terms.offsets],
        "cluster": None if clusters is None else clusters.name,
        "kind of standard error": fit.cov_type,
        "use of Bell-McCaffrey degrees of freedom": fit._inference.by_contrast is not None,
    }


def _difference(first: Result, other: Result) -> str | None:
    for (name, one), two in zip(_facts(first).items(), _facts(other).values(), strict=True):
        if one != two:
            return f"the {name} is {one!r} in one and {two!r} in the other"
    if first._names.equals(other._names):
        return None
    if apart := first._names.symmetric_difference(other._names, sort=False).tolist():
        return f"their terms differ, and only one has {listed(apart, 6)}"
    return "their terms come in different orders"


def _learnt_differently(fits: Sequence[Result]) -> list[str]:
    """The factors, such as splines, that give the same rows other values in some fit."""
    model, texts = fits[0]._model, []
    rows = model.population()[0]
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
