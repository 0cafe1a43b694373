"""The misreporting simulations. Only the arm enters the mean, so each subject is one row."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy.special import logit

from longee.arrays import FloatArray
from longee.corrections.misreporting.mixture import POOR_FIT
from longee.corrections.misreporting.rates import Pooling
from longee.corrections.misreporting.windows import Diary
from longee.equations.task import Task
from longee.errors import EstimationError
from longee.estimators.misreport.equations import (
    MisreportData,
    MisreportFit,
    MisreportSettings,
    fit_misreport,
)
from longee.estimators.misreport.refits import batched_refit
from longee.inference.resampling import bootstrap
from longee.panel.layout import Layout
from longee.simulate.diary_counts import draw_counts
from longee.simulate.misreport import DiaryTrial
from longee_studies.misreport.settings import RESAMPLES_PER_REPLICATE
from longee_workflow.declare import Settings
from longee_workflow.pipeline.replicates import (
    SIMULATION_CONTROL,
    Context,
    Outcome,
    Replicate,
    Values,
    attempt,
    converged,
    leading,
)

_TRUTH = {"intercept": -0.5, "treatment": -1.5}
_SUBJECT_SD = 0.1  # The paper's random effect has variance 0.01.
_SETTINGS = MisreportSettings(control=SIMULATION_CONTROL)
# Only the spread of the resamples' estimates is used.
_RESAMPLING = MisreportSettings(control=replace(SIMULATION_CONTROL, tol=1e-3))


def _trial(settings: Settings) -> DiaryTrial:
    size = {name: settings[name] for name in ("subjects", "days", "window")}
    rates = {"false_positive": settings["p0"], "false_negative": settings["p0"] + settings["p1"]}
    return DiaryTrial(**size, **rates, subject_sd=_SUBJECT_SD)


class _Sampler:
    """Draws a trial, as each subject's share of days with a report and their counts of windows."""

    def __init__(self, trial: DiaryTrial) -> None:
        self.trial = trial
        self.x = np.vstack([np.ones(trial.subjects), trial.arm[:, 0]])
        self.days = np.full(trial.subjects, float(trial.days))
        self.daily = Layout.grid(trial.subjects, np.arange(trial.days))
        self.layout = Layout(np.ones(trial.subjects, dtype=int))

    def day_by_day(self, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Each subject's number of reports and counts of windows, from a draw of every day."""
        trial = self.trial
        layout = self.daily
        _, report, test = trial.draw(rng)
        test_rows = (layout.starts[:, None] + trial.test_days).ravel()
        counts = Diary(report.ravel(), layout, test_rows, test.ravel()).window_counts(trial.window)
        return report.sum(axis=1), counts

    def draw(self, rng: np.random.Generator) -> MisreportData:
        """One trial's data, set up for the published method."""
        if self.trial.logit_dependence is None:
            reports, counts = draw_counts(self.trial, self.x[1], rng)
        else:
            reports, counts = self.day_by_day(rng)
        share = reports / self.days
        return MisreportData(
            report=share,
            x=self.x,
            layout=self.layout,
            names=list(_TRUTH),
            offset=None,
            counts=counts,
            report_share=share,
            pooling=None,
            days=self.days,
        )


def _with_known_rates(data: MisreportData, rates: FloatArray | list[float]) -> MisreportData:
    """The data with the same two known error rates for everybody. With both zero, the fit is plain GEE."""
    return replace(data, known=np.repeat(np.reshape(rates, (2, 1)), len(data.report), axis=1))


def _fit(data: MisreportData) -> MisreportFit:
    """Fit the model, starting from each arm's corrected share of reports, which saves most steps."""
    false_positive, false_negative = data.rates.rates.mean(axis=1)
    shares = np.array([data.report[0::2].mean(), data.report[1::2].mean()])
    use = (shares - false_positive) / max(1 - false_positive - false_negative, 0.01)
    control, treated = logit(use.clip(0.01, 0.99))
    return fit_misreport(data, _SETTINGS, np.array([control, treated - control]))


def _values(data: MisreportData, count: int = 2) -> Values:
    """Fit the model, and return its first `count` estimates with their standard errors."""
    return leading(_fit(data).estimates, count)


def _bootstrapped(data: MisreportData, fit: MisreportFit, rng: np.random.Generator) -> Values:
    """A fit's coefficients with bootstrap standard errors, and its rates as the paper's p0 and p1."""
    *beta, p0, false_negative = converged(fit.estimates).values
    task = Task(solve=fit_misreport, data=data, settings=_RESAMPLING, batched=batched_refit)
    draws = bootstrap(task.refit(fit), len(data.report), RESAMPLES_PER_REPLICATE, rng)[:, :2]
    if np.isnan(draws).any():
        raise EstimationError("A bootstrap resample did not converge.")
    return Values([*beta, p0, false_negative - p0], [*draws.std(axis=0, ddof=1), np.nan, np.nan])


def _table_terms(trial: DiaryTrial) -> dict[str, float]:
    """The true values of the terms in Tables 1 and 2."""
    return _TRUTH | {"p0": trial.false_positive, "p1": trial.false_negative - trial.false_positive}


def overwriting(settings: Settings, context: Context) -> Replicate:
    """The paper's grid under the reading in which a false report can be flipped back.

    Zeros turn to ones first, and then any one may turn to zero, the new ones too.
    """
    stated = _trial(settings)
    sampler = _Sampler(
        replace(stated, false_positive=stated.false_positive * (1 - stated.false_negative))
    )

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        data = sampler.draw(rng)
        yield attempt("GEE", _TRUTH, _values, _with_known_rates(data, [0.0, 0.0]))
        yield attempt("MCGEE", _table_terms(stated), lambda: _bootstrapped(data, _fit(data), rng))
        yield attempt(
            "rates held", _TRUTH, lambda: _values(_with_known_rates(data, data.rates.values))
        )

    return replicate


def _compare_methods(trial: DiaryTrial, extra: str | None = None) -> Replicate:
    """Each replicate fits GEE, the published method and the default, and one `extra`, to one draw.

    "MCGEE" is the published fit with the paper's bootstrap in place of the sandwich.
    """
    sampler = _Sampler(trial)
    pooling = Pooling(np.zeros(trial.subjects, dtype=int))
    true_rates = [trial.false_positive, trial.false_negative]
    truth_with_rates = _TRUTH | {
        "false_positive": trial.false_positive,
        "false_negative": trial.false_negative,
    }

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        data = sampler.draw(rng)
        pooled = replace(data, pooling=pooling)
        published = cache(partial(_fit, data))
        yield attempt("GEE", _TRUTH, _values, _with_known_rates(data, [0.0, 0.0]))
        yield attempt("published", truth_with_rates, lambda: leading(published().estimates, 4))
        if extra == "MCGEE":
            yield attempt(extra, _table_terms(trial), lambda: _bootstrapped(data, published(), rng))
        yield attempt("pooled", truth_with_rates, _values, pooled, 4)
        if extra == "known rates":
            yield attempt(extra, _TRUTH, _values, _with_known_rates(data, true_rates))
        elif extra == "mixture check":
            yield attempt(extra, {"warns": np.nan}, _mixture_check, pooled)

    return replicate


def _mixture_check(data: MisreportData) -> Values:
    """The value 1 if the check of the mixture's fit warns, and otherwise 0."""
    (mixture,) = data.rates.mixtures
    influence = data.rates.influence
    assert mixture is not None
    assert influence is not None
    return Values([float(mixture.misfit(data.counts[:, 1], influence[:, 0])[2] < POOR_FIT)])


def as_described(settings: Settings, context: Context) -> Replicate:
    """The paper's grid, from the generator that its text describes."""
    return _compare_methods(_trial(settings), "MCGEE")


def _varied_trial(settings: Settings) -> DiaryTrial:
    """A trial with one assumption varied: the dependence of use or of the logit, or honesty's spread.

    The setting `varies` names which, and `level` gives its value. Without the subject's term, the true
    coefficients are exactly those of the marginal model.
    """
    level = settings["level"]
    changes = {
        "use": {"dependence": level, "subject_sd": 0.0},
        "logit": {"logit_dependence": level},
        "honesty": {"dependence": 0.5, "subject_sd": 0.0, "honesty_sd": level},
    }[settings["varies"]]
    return replace(_trial(settings), **changes)


def assumptions(settings: Settings, context: Context) -> Replicate:
    return _compare_methods(
        _varied_trial(settings), "mixture check" if settings["varies"] == "honesty" else None
    )


def large(settings: Settings, context: Context) -> Replicate:
    """The methods in large samples, with a fit that knows the true rates, as the theorems assume."""
    return _compare_methods(_varied_trial(settings), "known rates")
