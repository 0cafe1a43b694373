"""A paragraph of statistical methods, as a paper has it."""

from collections.abc import Iterator, Sequence

from longee.analysis.targets import covariates
from longee.formula.parsing import parse_sides
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.language.targets import link_of
from longee_workflow.plans.report.decisions import testing_in_words
from longee_workflow.plans.report.effects import Effect
from longee_workflow.plans.report.protocol import changes_in_words
from longee_workflow.plans.report.wording import in_words, missing_responses

_ERRORS = {
    "robust": "robust (sandwich) standard errors",
    "model": "model-based standard errors",
    "kenward-roger": "Kenward-Roger standard errors",
    "kauermann-carroll": "sandwich standard errors with the Kauermann-Carroll correction",
    "mancl-derouen": "sandwich standard errors with the Mancl-DeRouen correction",
    "fay-graubard": "sandwich standard errors with the Fay-Graubard correction",
}


def _lower_first(sentence: str) -> str:
    return sentence[0].lower() + sentence[1:]


def _terms(effect: Effect) -> str:
    terms = parse_sides(effect.analysis.formula, "The formula")[1]
    labels = effect.labels
    names = [
        " by ".join(map(labels.expression, term.factors)) for term in terms.terms if term.factors
    ]
    names += [f"the offset {labels.within(offset.text)}" for offset in terms.offsets]
    words = f"terms for {in_words(names)}" if names else "only an intercept"
    for term in terms.random:
        effects = [
            f"a random slope of {labels.expression(part.factors[0])}"
            if part.factors
            else "a random intercept"
            for part in term.effects.terms
        ]
        words += f", and {in_words(effects)} for each {labels.column(term.group[-1])}"
    return words


def _model_sentences(effect: Effect) -> Iterator[str]:
    """The model of one analysis, with its covariance, its inference and what it assumes of missed visits."""
    analysis = effect.analysis
    model = analysis.model
    assert model is not None
    details = effect.fit.details
    link = link_of(model, analysis.options)
    family = "" if link == "identity" else f" ({effect.family} family, {link} link)"
    rows = analysis.options.get("where")
    among = f", in the rows with {in_words(map(effect.labels.within, rows))}" if rows else ""
    yield f"We analysed {effect.response} by {model.in_words}{family}, with {_terms(effect)}{among}."
    if "Covariance" in details and not details["Covariance"].startswith("("):
        yield (
            "The covariance of a subject's responses was "
            f"{details['Covariance'].replace(', by REML', '')}, and was estimated by restricted "
            "maximum likelihood."
        )
    elif "Working correlation" in details:
        yield f"The working correlation was {details['Working correlation']}."
    errors, _, reference = (
        details.get("Standard errors", "").replace(" in each fit", "").partition("; ")
    )
    if errors:
        clusters = analysis.options.get("cluster")
        units = (
            f", with {effect.labels.column(clusters[-1])} as the independent unit"
            if clusters
            else ""
        )
        distribution = reference.replace(" reference", "").replace(
            "Satterthwaite t", "t (Satterthwaite)"
        )
        name, _, remark = errors.partition(" ")
        words = " ".join(filter(None, [_ERRORS.get(name, f"{name} standard errors"), remark]))
        yield f"Intervals and tests used {words}{units}, and the {distribution} distribution."
    _, title, assumed = missing_responses(model, analysis.options).rpartition("Missing at random: ")
    at_random = " (missing at random)" if title else ""
    yield f"We assumed that {_lower_first(assumed).removesuffix('.')}{at_random}."
    if "Imputations" in details:
        yield f"There were {details['Imputations'].replace(', ', ' imputations, ', 1)}."


def _difference_from(primary: Effect, effect: Effect) -> str:
    """How another analysis differs from the primary, as words that follow its name."""
    analysis = effect.analysis
    if analysis.model is None:
        return f"the function {analysis.function}"
    parts = [analysis.model.in_words]
    if effect.response != primary.response:
        parts[0] += f" for {effect.response}"
    if (
        analysis.formula.partition("~")[2].split()
        != primary.analysis.formula.partition("~")[2].split()
    ):
        parts.append(f"with {_terms(effect)}")
    options = analysis.options
    changed = [
        key
        for key in (*analysis.model.keywords, "impute", "delta", "where")
        if key in analysis.stated.keys() - {"id", "time"}
        and analysis.stated[key] != primary.analysis.stated.get(key)
    ]
    errors = options.get("se", "")
    phrases = {
        "family": f"with a {effect.family} response",
        "corr": f"with the correlation {options.get('corr')}",
        "se": f"with {_ERRORS.get(errors, f'{errors} standard errors')}",
        "impute": f"after multiple imputation ({str(options.get('impute')).replace('-', ' ')})",
        "missed_as": f"with each missed visit counted as {analysis.stated.get('missed_as')}",
        "dropout": f"with the dropout model {options.get('dropout')}",
        "where": f"in the rows with {' and '.join(map(effect.labels.within, options.get('where', ())))}",
    }
    parts += [phrases[key] for key in changed if key in phrases]
    others = {key: analysis.stated[key] for key in changed if key not in phrases}
    return ", ".join(parts) + (f" ({changes_in_words(others)})" if others else "")


def methods(plan: Plan, effects: Sequence[Effect], version: str) -> Iterator[str]:
    """The paragraph's sentences. `effects` has each analysis's own target, in the version that was fitted."""
    primary = effects[0]
    if primary.analysis.model is None:
        yield f"The primary analysis was the function {primary.analysis.function}."
    else:
        yield from _model_sentences(primary)
        yield f"The primary estimate was {primary.meaning}."
        if "contrast" in primary.analysis.options:
            over = "subjects" if covariates(primary.analysis.options) == "sampled" else "rows"
            yield (
                "Adjusted means are the model's predictions, averaged over the covariates of the "
                f"{over} that were analysed."
            )
    for effect in (effect for effect in effects if effect.fit.fallback):
        changes = changes_in_words(
            plan.analysis(effect.analysis.name).stated["fallback"][
                len(effect.fit.fallback_reasons) - 1
            ]
        )
        yield (
            f"The analysis “{effect.analysis.name}” could not be fitted as first written, so the "
            f"plan's fallback was used ({changes})."
        )
    if others := [
        f"“{effect.analysis.name}”, by {_difference_from(primary, effect)}"
        for effect in effects[1:]
    ]:
        yield f"The further {'analyses were' if len(others) > 1 else 'analysis was'} {'; '.join(others)}."
    if plan.hypotheses:
        yield from testing_in_words(plan, plan.hypotheses, plan.testing)
    else:
        adjusted = ", with no adjustment for their number" if len(effects) > 1 else ""
        yield f"Tests were two-sided at {100 * plan.alpha:g}%{adjusted}."
    if any(analysis.subgroups for analysis in plan.analyses):
        yield (
            "For subgroups, the analysis was repeated within each level, and the estimates were "
            "compared by a chi-square test of interaction."
        )
    yield f"The analyses were run with longee {version}."
