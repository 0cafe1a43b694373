"""Every option, defined once. Which models take it follows from their signatures."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, get_args

from longee import choices
from longee.analysis import kinds
from longee.analysis.kinds import FormError, Kind
from longee.errors import InputError
from longee.options import choose


@dataclass(frozen=True)
class Option:
    """An option's kind of value and its help. If left out, it takes the library's default.

    An option that is one of several names has their `choices`, and the `default` among them if there is one.
    """

    kind: Kind
    metavar: str
    meaning: str
    topic: str = ""
    choices: tuple[str, ...] = ()
    default: str | None = None

    @property
    def help(self) -> str:
        if not self.choices:
            return self.meaning
        *first, last = (
            f"{name} (default)" if name == self.default else name for name in self.choices
        )
        return f"{self.meaning} Choose {', '.join(first)} or {last}."

    def chosen(self, keyword: str, value: object) -> str:
        """The choice that a value spells, in any case or by an alias."""
        if self.choices == get_args(choices.MmrmCorrelation):
            return choices.mmrm_correlation(keyword, value)
        return choose(keyword, choices.canonical_name(keyword, value), self.choices)

    def parse(self, keyword: str, raw: object) -> Any:
        """The shell's text or a YAML value, in the form that the library takes."""
        try:
            return self.kind.parse(keyword, raw)
        except FormError:
            shown = raw[0] if isinstance(raw, list) and len(raw) == 1 else raw
            raise InputError(f"{keyword}= takes {self.kind.form}, not {shown!r}.") from None


def _switch(help: str) -> Option:
    return Option(kinds.SWITCH, "", help)


def _name(help: str) -> Option:
    return Option(kinds.TEXT, "NAME", help)


def _choice(
    help: str, names: object, default: str | None = None, kind: Kind = kinds.TEXT
) -> Option:
    """An option that is one of the `names` in a Literal type. A model's signature may name others."""
    return Option(kind, "NAME", help, choices=get_args(names), default=default)


def _whole(help: str) -> Option:
    return Option(kinds.WHOLE, "N", help)


def _number(help: str) -> Option:
    return Option(kinds.NUMBER, "X", help)


def _column(help: str) -> Option:
    return Option(kinds.COLUMN, "COLUMN", help)


def _formula(help: str) -> Option:
    return Option(kinds.FORMULA, "FORMULA", help)


_MODEL = {
    "id": Option(
        kinds.COLUMNS,
        "COLUMN",
        "The column that identifies the subject, or several, as in centre,id.",
    ),
    "time": _column("The column of visit times: numbers, dates or labels such as Week 4."),
    "family": _choice("The response's distribution.", choices.FamilyName),
    "link": _choice("By default it is the family's usual one.", choices.LinkName),
    "corr": _choice(
        "The correlation between visits. A GEE also takes a matrix, such as '1,.5;.5,1', and nested "
        "needs --cluster.",
        choices.CorrelationName,
        kind=kinds.NAME_OR_MATRIX,
    ),
    "equal_variances": _switch("Give all visits one variance, or each its own (the default)."),
    "covariance_by": _column(
        "Give each level of this column, such as the arm, its own covariance."
    ),
    "method": _name("The estimator."),
    "weights": _column("Prior weights."),
    "offset": _column("Added to the linear predictor."),
    "trials": _column("The number of trials behind a binomial count."),
    "dispersion": _number("The negative binomial's k, if it is known."),
    "subtract_p": _switch(
        "Subtract the number of coefficients in moment estimates (the default), or not."
    ),
    "test": _column("The 0/1 test results, empty on days without a test."),
    "window": Option(kinds.WHOLE, "DAYS", "The days that a test covers, its own included."),
    "false_positive": Option(
        kinds.NUMBER_OR_COLUMN, "RATE", "The known rate, or a column of rates."
    ),
    "false_negative": Option(
        kinds.NUMBER_OR_COLUMN, "RATE", "The known rate, or a column of rates."
    ),
    "strata": _column("Estimate the rates within the levels of this column."),
    "test_sensitivity": _number("The known probability of a positive test after use."),
    "test_specificity": _number("The known probability of a negative test without use."),
    "lag_degree": _whole("The degree of the polynomial in the time lag."),
    "variance_degree": _whole("The degree of the log variance's polynomial in time."),
    "rho": _number("The working correlation of the squared innovations."),
    "lag_formula": _formula("In place of --lag-degree, as in '~ arm * poly(lag, 2)'."),
    "variance_formula": _formula("In place of --variance-degree, as in '~ arm * week'."),
    "variance_corr": _name("The structure for --rho."),
    "error_variance": Option(
        kinds.NUMBER_BY_COLUMN,
        "COLUMN=X",
        "A covariate's error variance, or within-subject. Repeatable.",
    ),
    "error_correlation": Option(
        kinds.NUMBER_BY_COLUMN, "COLUMN=X", "The correlation of its errors over visits. Repeatable."
    ),
    "replicates": Option(
        kinds.COLUMNS_BY_COLUMN,
        "COLUMN=A,B",
        "The columns that measure a covariate again. Repeatable.",
    ),
    "max_iter": _whole("The most iterations."),
    "tol": _number("The tolerance for convergence."),
}

_MISSING_DATA = {
    "observed": _formula(
        "The log odds of being observed, as in '~ arm + age'. Beside dropout, of attending a visit."
    ),
    "dropout": _formula("The log odds of leaving for good, as in '~ arm + lag(y)'."),
    "outcome": _formula("The outcome model of the doubly robust method."),
    "outcome_link": _name("The outcome model's link: identity, log or logit."),
    "first_dropout": Option(
        kinds.NUMBER, "TIME", "The earliest time at which a subject can be lost."
    ),
    "truncate_gaps": _switch("Treat a first missed visit as leaving, or not (the default)."),
    "max_weight": _number("A cap on the weights."),
    "planned_end": _column("Each subject's last planned time. Later visits are not missed."),
    "missed_as": Option(
        kinds.NUMBER_OR_LABEL,
        "X",
        "The response that every missed visit counts as, such as 0 or a level.",
    ),
    "tilt": Option(
        kinds.NUMBER_BY_LEVEL,
        "X",
        "What a unit of the unseen response adds to the log odds of leaving: a number, a column, or "
        "one for each level, as in arm=drug:0.5,placebo:0.",
    ),
    "impute": Option(
        kinds.STRATEGY,
        "STRATEGY",
        f"Impute the missed responses, and pool the fits: {', '.join(get_args(choices.Strategy))}, or "
        "a column that names each subject's.",
    ),
    "impute_model": _formula("The imputation's mean, if it is not the formula."),
    "impute_corr": _choice("Its covariance.", choices.MmrmCorrelation, "unstructured"),
    "impute_equal_variances": _switch("Give it one variance, or one for each visit (the default)."),
    "impute_covariance_by": _column(
        "Give it a covariance for each level of this column. By default, as --covariance-by."
    ),
    "control": Option(kinds.SETTING, "COLUMN=VALUE", "The control arm, as in arm=placebo."),
    "delta": Option(
        kinds.NUMBER_BY_LEVEL,
        "X",
        "Added to the values imputed after dropout: a number, a column, or as in arm=drug:2.",
    ),
    "draws": _whole("The number of imputations, by default 100."),
    "imputation": _column("Fit each imputed data set that this column numbers, and pool the fits."),
}

_STANDARD_ERRORS = {
    "cluster": Option(
        kinds.COLUMNS, "COLUMN", "The sites or other independent groups of subjects."
    ),
    "se": _choice("The kind of standard error.", choices.StandardErrors),
    "reference": _choice(
        "The distribution for tests. With few clusters, use bell-mccaffrey.", choices.Reference
    ),
    "resamples": _whole("The number of bootstrap resamples."),
    "seed": _whole("The seed of the bootstrap, and of any imputation."),
}

_TABLES = {
    "checks": _switch("Add the checks of the assumptions, with their advice."),
    "look_back": _switch("Add the share of reports by day before a negative test."),
    "honesty": _switch("Add the spread of honesty that --method varying fits."),
    "variance_components": _switch("Add the variances of the random effects and of the residual."),
    "icc": _switch("Add the intraclass correlations."),
    "random_effects": _column("Add the predicted random effects of this group, such as the site."),
    "ratios": _switch("Add odds, risk or rate ratios, for a logit or log link."),
    "proportional_odds": _switch("Add tests of an ordinal fit's proportional odds."),
    "means": Option(kinds.COLUMNS, "COLUMNS", "Add adjusted means by these, as in arm,visit."),
    "differences": Option(
        kinds.COLUMN, "COLUMN", "Add each level of this against the reference, as of the arms."
    ),
    "by": Option(
        kinds.COLUMNS, "COLUMNS", "Give the differences at each value of these, as visit."
    ),
    "adjust": _choice("Add p-values that allow for all those differences.", choices.Adjustment),
    "term_tests": _switch("Add a type III test of each term."),
    "joint": Option(
        kinds.TEXT,
        "TERM",
        "Add this term's type III test, or with --at the test that this factor's levels have one mean.",
    ),
    "at": Option(
        kinds.AVERAGED_SETTING, "COLUMN=VALUE", "Where --joint compares them, as in week=8."
    ),
    "marginal_effects": _switch("Add each covariate's average marginal effect."),
    "contrast": Option(
        kinds.SETTINGS,
        "COLUMN=VALUE,...",
        "Add the contrast of this setting with that of --versus. A value such as {4,8} averages over "
        "several. Repeatable.",
    ),
    "versus": Option(
        kinds.SETTINGS, "COLUMN=VALUE,...", "The other side of a contrast. Repeatable."
    ),
    "contrast_scale": _choice(
        "For contrasts and differences.", choices.ContrastScale, "difference"
    ),
    "averaging": _choice(
        "Average means and differences over the observed rows, or give least-squares means with equal.",
        choices.Averaging,
        "observed",
    ),
    "covariates": _choice(
        "Average means and effects over the fitted rows' fixed covariates, or over the population "
        "from which the subjects were sampled.",
        choices.Covariates,
        "fixed",
    ),
    "term": Option(kinds.TEXT, "TERM", "The coefficient that is a plan's target."),
    "sensitivity": Option(
        kinds.NUMBERS,
        "NUMBERS",
        "Add refits at these values, as in 0,0.1,0.2, or at those of 'default'. They are ipw's tilts, "
        "an imputation's deltas, misreport's false-negative rates, or count-error's multiples of "
        "the error variance.",
    ),
    "target": Option(
        kinds.TEXTS,
        "TERM",
        "Give those refits only for this coefficient, or with the word contrast for that. Repeatable.",
    ),
    "among": Option(kinds.SETTING, "COLUMN=VALUE", "Tilt or shift only these rows."),
    "tipping_point": Option(
        kinds.TEXTS,
        "TERM",
        "Add this coefficient's tipping point, or with the word contrast that of --contrast. Repeatable.",
    ),
    "tipping_among": Option(
        kinds.SETTING, "COLUMN=VALUE", "For that, tilt or shift only these rows."
    ),
}

READING = {
    "wide": Option(
        kinds.MEASURES,
        "PREFIX",
        "Read columns such as PREFIX1, PREFIX2 as visits. NAME=PREFIX renames them, and "
        "NAME=COLUMN:TIME,COLUMN:TIME takes any columns. Repeatable.",
    ),
    "where": Option(
        kinds.TEXTS, "CONDITION", "Keep only these rows, as in \"PARAMCD == 'ALT'\". Repeatable."
    ),
    "fill": Option(
        kinds.TEXTS,
        "COLUMNS",
        "Fill their empty cells from the subject's other rows, as in arm,age.",
    ),
    "levels": Option(
        kinds.LEVELS,
        "COLUMN=A,B",
        "A column's levels in order, or just the first, which is the reference. Repeatable.",
    ),
    "missing": Option(
        kinds.TEXTS, "MARK", "A further mark of a missing value, as -99. Repeatable."
    ),
    "text": Option(kinds.TEXTS, "COLUMN", "Keep this column as labels. Repeatable."),
    "decimal": Option(kinds.TEXT, "MARK", "The decimal mark: . or ,"),
    "dates": _choice("The order of a date's parts.", choices.DateOrder),
    "encoding": _name("The text's encoding, such as cp1250."),
    "delimiter": Option(kinds.TEXT, "MARK", "One character, tab or space."),
    "header_row": _whole("The row with the columns' names, counting from 1."),
    "sheet": _name("The sheet of a workbook, or the data frame of an .RData file."),
    "value_labels": _switch(
        "Use the labels of a Stata, SPSS or R file (the default), or the codes."
    ),
}

TOPICS: Mapping[str, Mapping[str, Option]] = {
    "model": _MODEL,
    "missing data": _MISSING_DATA,
    "standard errors": _STANDARD_ERRORS,
    "tables": _TABLES,
    "reading the file": READING,
}

OPTIONS = {
    keyword: replace(option, topic=topic)
    for topic, options in TOPICS.items()
    for keyword, option in options.items()
}
