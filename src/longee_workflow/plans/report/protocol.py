"""A design and an analysis in words, for a protocol."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from longee.analysis.models import IMPUTING
from longee.simulate.trials.design import TrialDesign
from longee.simulate.trials.parts import Misreport, Sites
from longee_workflow.plans.language.analyses import Analysis
from longee_workflow.plans.rehearsal.summary import as_label
from longee_workflow.plans.results.meaning import target_label

_FAMILIES = {"gaussian": "normal", "binomial": "binary", "poisson": "a Poisson count"}
_FAMILIES |= {"negative-binomial": "a negative binomial count", "ordinal": "ordinal"}
_MOST_LISTED = 12


def in_words(items: Iterable[Any], joint: str = "and") -> str:
    *first, last = (f"{one:g}" if isinstance(one, float) else as_label(one) for one in items)
    return f"{', '.join(first)} {joint} {last}" if first else last


def _values(given: Any, form: str = "{:g}") -> str:
    """One number, one for each visit, or either by arm."""
    if isinstance(given, Mapping):
        return "; ".join(f"{_values(one, form)} in arm {arm}" for arm, one in given.items())
    if not isinstance(given, list):
        return form.format(float(given))
    if len(given) > _MOST_LISTED:
        return f"{_values(given[0], form)} at the first visit to {_values(given[-1], form)} at the last"
    return in_words(_values(one, form) for one in given)


def _percent(share: float) -> str:
    return f"{100 * share:.4g}%"


def analysed(analysis: Analysis) -> str:
    """What follows an analysis's name in a sentence. It leaves out the options that only add tables."""
    stated = analysis.stated
    options = analysis.options
    fitted = analysis.model.keywords if analysis.model else ()
    keys = [x for x in stated if x in (*fitted, *IMPUTING, "where") and x not in ("id", "time")]
    details = [f"{key}: {as_label(stated[key])}" for key in keys]
    if analysis.model is None:
        return f"was the function {', with '.join([analysis.function or '', *details])}."
    scale = str(options.get("contrast_scale", "difference")).replace("-", " ")
    return (
        f"used {analysis.model.in_words} ({'; '.join([analysis.formula, *details])}). "
        f"Its target was the {'coefficient' if 'term' in options else scale} of {target_label(analysis)}."
    )


def described(keys: Mapping[str, Any]) -> Iterator[str]:
    if "function" in keys:
        others = [f"{key} = {as_label(one)}" for key, one in keys.items() if key != "function"]
        given = f", with {in_words(others)}" if others else ""
        yield f"Each trial was drawn by the function {keys['function']}{given}."
        return
    design = TrialDesign(**keys)
    names = design.names
    times = design.times.tolist()
    family = design.margin.family
    shares = design.allocation
    ratio = (
        "equally" if len(set(shares)) == 1 else f"in the ratio {':'.join(f'{x:g}' for x in shares)}"
    )
    when = f"{names.time} {in_words(times)}"
    if len(times) > _MOST_LISTED:
        when = f"{len(times)} times, from {names.time} {times[0]:g} to {times[-1]:g}"
    yield (
        f"Each trial had {design.subjects} subjects, allocated {ratio} to the arms "
        f"{in_words(design.arms)}, and assessed at {when}."
    )
    if design.sites:
        yield _sites(design.sites)
    kind = "shifts of the log odds of" if family == "ordinal" else "means of"
    yield (
        f"The response, {names.response}, was {_FAMILIES[family]}, with {'true ' * bool(design.misreport)}"
        f"{kind} {_values(keys['means'])}."
    )
    spreads = {"sd": "Its standard deviation was", "dispersion": "Its dispersion was"}
    for key, words in (spreads | {"probabilities": "Its categories had the chances"}).items():
        if keys.get(key) is not None:
            given = ", given the covariates" * bool(key == "sd" and design.covariates)
            yield f"{words} {_values(keys[key])}{given}."
    if len(times) > 1:
        yield _correlation(keys, family)
    for name, one in design.covariates.items():
        error = f" It was measured with an error of variance {one.error_variance:g}."
        yield (
            f"The covariate {name} was normal, with mean {one.mean:g}, standard deviation {one.sd:g} and "
            f"slope {one.slope:g}{' on the scale of the link' * (family != 'gaussian')}."
            f"{error * bool(one.error_variance)}"
        )
    yield from _attendance(keys)
    if design.misreport:
        yield from _misreport(design.misreport)


def _sites(sites: Sites) -> str:
    sizes = f"whose sizes had a coefficient of variation of {sites.size_cv:g}"
    how = "Whole sites were" if sites.randomised == "site" else "Within each, subjects were"
    return (
        f"They were in {sites.number} sites {sizes if sites.size_cv else 'of equal size'}, with a "
        f"correlation of {sites.correlation:g} between subjects of a site. {how} randomised."
    )


def _correlation(keys: Mapping[str, Any], family: str) -> str:
    corr = keys.get("corr", "exchangeable")
    value = keys.get("correlation")
    scale = " on the latent scale" * (family == "ordinal")
    if not isinstance(corr, str) or isinstance(value, list):
        matrix = value if isinstance(corr, str) else corr
        return f"A subject's responses had the correlation matrix {as_label(matrix)}{scale}."
    if not value:
        return "A subject's responses were independent."
    how = (
        "between successive visits, decaying as AR(1)" if "1" in corr else "between any two visits"
    )
    return f"A subject's responses had a correlation of {value:g}{scale} {how}."


def _attendance(keys: Mapping[str, Any]) -> Iterator[str]:
    if keys.get("retention", 1) == 1:
        yield "Nobody left the study."
    else:
        yield f"The share still in the study at each visit was {_values(keys['retention'], '{:.3g}')}."
        causes = {"selection": "the last response", "tilt": "the next, unseen response"}
        effects = [
            f"{keys[key]:g} per standard deviation of {cause}"
            for key, cause in causes.items()
            if keys.get(key)
        ]
        kind = "not at random" if keys.get("tilt") else "at random"
        yield (
            f"The log odds of leaving changed by {in_words(effects)} (missing {kind})."
            if effects
            else "Leaving did not depend on the responses."
        )
    if keys.get("gaps"):
        yield f"Visits but the first and last were skipped with a chance of {_percent(keys['gaps'])}."


def _misreport(one: Misreport) -> Iterator[str]:
    spread = f", with a standard deviation between subjects of {_percent(one.honesty_sd)}"
    yield (
        f"Subjects reported an event on {_percent(one.false_positive)} of the days without one, and "
        f"none on {_percent(one.false_negative)} of the days with one{spread * bool(one.honesty_sd)}."
    )
    yield (
        f"A test every {one.test_every} days covered {one.window} days, with a sensitivity of "
        f"{_percent(one.test_sensitivity)} and a specificity of {_percent(one.test_specificity)}"
        f"{f', and {_percent(one.missed_tests)} of tests were missed' * bool(one.missed_tests)}."
    )
