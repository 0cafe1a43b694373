"""A design and an analysis in words, for a protocol."""

from collections.abc import Iterator, Mapping
from typing import Any

from longee.analysis.models import IMPUTING
from longee.analysis.targets import contrast_scale
from longee.simulate.trials.design import TrialDesign
from longee.simulate.trials.parts import Misreport, Sites
from longee_workflow.plans.language.analyses import Analysis
from longee_workflow.plans.language.hypotheses import Hypothesis
from longee_workflow.plans.rehearsal.summary import as_label
from longee_workflow.plans.report.wording import in_words

_FAMILIES = {"gaussian": "normal", "binomial": "binary", "poisson": "a Poisson count"}
_FAMILIES |= {"negative-binomial": "a negative binomial count", "ordinal": "ordinal"}
_MAX_LISTED = 12


def _values(stated: Any, form: str = "{:g}") -> str:
    """A design's value in words. It is one number, a number for each visit, or either of these by arm."""
    if isinstance(stated, Mapping):
        return "; ".join(f"{_values(values, form)} in arm {arm}" for arm, values in stated.items())
    if not isinstance(stated, list):
        return form.format(float(stated))
    if len(stated) > _MAX_LISTED:
        return f"{_values(stated[0], form)} at the first visit to {_values(stated[-1], form)} at the last"
    return in_words(_values(value, form) for value in stated)


def _percent(share: float) -> str:
    return f"{100 * share:.4g}%"


def describe_analysis(analysis: Analysis) -> str:
    """The words that follow an analysis's name in a sentence, to say what it fits and estimates.

    Options that only add tables are left out.
    """
    stated = analysis.stated
    options = analysis.options
    model_keys = analysis.model.keywords if analysis.model else ()
    keys = [
        key
        for key in stated
        if key in (*model_keys, *IMPUTING, "where") and key not in ("id", "time")
    ]
    details = [f"{key}: {as_label(stated[key])}" for key in keys]
    if analysis.model is None:
        return f"was the function {', with '.join([analysis.function or '', *details])}."
    scale = str(options.get("contrast_scale", "difference")).replace("-", " ")
    fallbacks = [f"({changes_in_words(changes)})" for changes in stated.get("fallback", ())]
    otherwise = f" If that failed, it tried in turn {in_words(fallbacks)}." if fallbacks else ""
    return (
        f"used {analysis.model.in_words} ({'; '.join([analysis.formula, *details])}).{otherwise} "
        f"Its target was the {'coefficient' if 'term' in options else scale} of {analysis.target_label()}."
    )


def describe_hypothesis(hypothesis: Hypothesis, analysis: Analysis) -> str:
    """A sentence on what a hypothesis tests."""
    label = analysis.target_label(hypothesis.target)
    start = f"“{hypothesis.name}” was"
    if hypothesis.is_joint:
        return f"{start} the {label}, in the analysis “{analysis.name}”."
    scale = contrast_scale(hypothesis.keys).replace("-", " ")
    target = f"the {scale} of {label}" if "contrast" in hypothesis.keys else label
    side = {None: "differs from", "lower": "is below", "higher": "is above"}[hypothesis.better]
    return f"{start} a test that {target} {side} {hypothesis.null:g}, in the analysis “{analysis.name}”."


def changes_in_words(changes: Mapping[str, Any]) -> str:
    """A fallback's keys, as the plan has them."""
    return "; ".join(f"{key}: {as_label(value)}" for key, value in changes.items())


def describe_design(keys: Mapping[str, Any]) -> Iterator[str]:
    """The sentences that describe the design with these keys."""
    if "function" in keys:
        arguments = [
            f"{key} = {as_label(value)}" for key, value in keys.items() if key != "function"
        ]
        with_arguments = f", with {in_words(arguments)}" if arguments else ""
        yield f"Each trial was drawn by the function {keys['function']}{with_arguments}."
        return
    design = TrialDesign(**keys)
    names = design.names
    times = design.times.tolist()
    family = design.margin.family
    shares = design.allocation
    ratio = (
        "equally"
        if len(set(shares)) == 1
        else f"in the ratio {':'.join(f'{share:g}' for share in shares)}"
    )
    when = f"{names.time} {in_words(times)}"
    if len(times) > _MAX_LISTED:
        when = f"{len(times)} times, from {names.time} {times[0]:g} to {times[-1]:g}"
    yield (
        f"Each trial had {design.subjects} subjects, allocated {ratio} to the arms "
        f"{in_words(design.arms)}, and assessed at {when}."
    )
    if design.sites:
        yield _sites(design.sites)
        if design.sites.correlation and len(times) > 1:
            persistence = design.sites.persistence
            yield (
                f"A site's effects at two visits had a correlation of {persistence:g}."
                if persistence < 1
                else "A site's effect was the same at every visit, and so cancelled from any change "
                "over time; a `persistence` under 1 gives such a change less power."
            )
    kind = "shifts of the log odds of" if family == "ordinal" else "means of"
    true = "true " if design.misreport else ""
    yield (
        f"The response, {names.response}, was {_FAMILIES[family]}, with {true}"
        f"{kind} {_values(keys['means'])}."
    )
    spreads = {"sd": "Its standard deviation was", "dispersion": "Its dispersion was"}
    for key, words in (spreads | {"probabilities": "Its categories had the chances"}).items():
        if keys.get(key) is not None:
            conditional = ", given the covariates" if key == "sd" and design.covariates else ""
            yield f"{words} {_values(keys[key])}{conditional}."
    if len(times) > 1:
        yield _correlation(keys, family)
    for name, covariate in design.covariates.items():
        scale = "" if family == "gaussian" else " on the scale of the link"
        sentence = (
            f"The covariate {name} was normal, with mean {covariate.mean:g}, standard deviation "
            f"{covariate.sd:g} and slope {covariate.slope:g}{scale}."
        )
        if covariate.error_variance:
            sentence += f" It was measured with an error of variance {covariate.error_variance:g}."
        yield sentence
    for name, factor in design.factors.items():
        levels = in_words(f"{level} ({_percent(share)})" for level, share in factor.shares.items())
        effects = [f"{effect:g} for {level}" for level, effect in factor.effects.items() if effect]
        scale = "" if family == "gaussian" else " on the scale of the link"
        adds = f"added {in_words(effects)}{scale}" if effects else "had no effect"
        yield f"The factor {name} had the levels {levels}, and {adds}."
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
    scale = " on the latent scale" if family == "ordinal" else ""
    if isinstance(value, Mapping):
        by_arm = {arm: _correlation({**keys, "correlation": value[arm]}, family) for arm in value}
        return " ".join(f"In arm {arm}, a{text[1:]}" for arm, text in by_arm.items())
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


def _misreport(misreport: Misreport) -> Iterator[str]:
    spread = ""
    if misreport.honesty_sd:
        spread = f", with a standard deviation between subjects of {_percent(misreport.honesty_sd)}"
    yield (
        f"Subjects reported an event on {_percent(misreport.false_positive)} of the days without one, "
        f"and none on {_percent(misreport.false_negative)} of the days with one{spread}."
    )
    missed = ""
    if misreport.missed_tests:
        missed = f", and {_percent(misreport.missed_tests)} of tests were missed"
    yield (
        f"A test every {misreport.test_every} days covered {misreport.window} days, with a "
        f"sensitivity of {_percent(misreport.test_sensitivity)} and a specificity of "
        f"{_percent(misreport.test_specificity)}{missed}."
    )
