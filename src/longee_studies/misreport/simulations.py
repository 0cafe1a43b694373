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
    """Draws a trial, with each subject's share of reports and their counts of windows."""

    def __init__(self, trial: DiaryTrial) -> None:
        self.trial = trial
        self.x = np.vstack([np.ones(trial.subjects), trial.arm[:, 0]])
        self.days = np.full(trial.subjects, float(trial.days))
        self.daily = Layout.grid(trial.subjects, np.arange(trial.days))
        self.layout = Layout(np.ones(trial.subjects, dtype=int))

    def day_by_day(self, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        trial = self.trial
        layout = self.daily
        _, report, test = trial.draw(rng)
        test_rows = (layout.starts[:, None] + trial.test_days).ravel()
        counts = Diary(report.ravel(), layout, test_rows, test.ravel()).window_counts(trial.window)
        return report.sum(axis=1), counts

    def draw(self, rng: np.random.Generator) -> MisreportData:
        """The trial, set up for the published method."""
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


def _with_known(data: MisreportData, rates: FloatArray | list[float]) -> MisreportData:
    """The same two rates for everybody, taken as known. With both zero the fit is plain GEE."""
    return replace(data, known=np.repeat(np.reshape(rates, (2, 1)), len(data.report), axis=1))


def _fit(data: MisreportData) -> MisreportFit:
    """Starts from each arm's share of reports, corrected by the mean rates, which saves most steps."""
    false_positive, false_negative = data.rates.rates.mean(axis=1)
    shares = np.array([data.report[0::2].mean(), data.report[1::2].mean()])
    use = (shares - false_positive) / max(1 - false_positive - false_negative, 0.01)
    control, treated = logit(use.clip(0.01, 0.99))
    return fit_misreport(data, _SETTINGS, np.array([control, treated - control]))


def _values(data: MisreportData, count: int = 2) -> Values:
    return leading(_fit(data).estimates, count)


def _bootstrapped(data: MisreportData, fit: MisreportFit, rng: np.random.Generator) -> Values:
    *beta, p0, missed = converged(fit.estimates).values
    task = Task(solve=fit_misreport, data=data, settings=_RESAMPLING, batched=batched_refit)
    draws = bootstrap(task.refit(fit), len(data.report), RESAMPLES_PER_REPLICATE, rng)[:, :2]
    if np.isnan(draws).any():
        raise EstimationError("A bootstrap resample did not converge.")
    return Values([*beta, p0, missed - p0], [*draws.std(axis=0, ddof=1), np.nan, np.nan])


def _table_terms(trial: DiaryTrial) -> dict[str, float]:
    return _TRUTH | {"p0": trial.false_positive, "p1": trial.false_negative - trial.false_positive}


def overwriting(settings: Settings, context: Context) -> Replicate:
    """Zeros turn to ones first, and then every one may turn to zero, the new ones too."""
    stated = _trial(settings)
    sampler = _Sampler(
        replace(stated, false_positive=stated.false_positive * (1 - stated.false_negative))
    )

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        data = sampler.draw(rng)
        yield attempt("GEE", _TRUTH, _values, _with_known(data, [0.0, 0.0]))
        yield attempt("MCGEE", _table_terms(stated), lambda: _bootstrapped(data, _fit(data), rng))
        yield attempt("rates held", _TRUTH, lambda: _values(_with_known(data, data.rates.values)))

    return replicate


def _compared(trial: DiaryTrial, extra: str | None = None) -> Replicate:
    """GEE, the published method and the default, and one `extra` outcome from the same draw.

    "MCGEE" is the published fit with the paper's bootstrap in place of the sandwich.
    """
    sampler = _Sampler(trial)
    pooling = Pooling(np.zeros(trial.subjects, dtype=int))
    known = [trial.false_positive, trial.false_negative]
    with_rates = _TRUTH | {
        "false_positive": trial.false_positive,
        "false_negative": trial.false_negative,
    }

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        data = sampler.draw(rng)
        pooled = replace(data, pooling=pooling)
        published = cache(partial(_fit, data))
        yield attempt("GEE", _TRUTH, _values, _with_known(data, [0.0, 0.0]))
        yield attempt("published", with_rates, lambda: leading(published().estimates, 4))
        if extra == "MCGEE":
            yield attempt(extra, _table_terms(trial), lambda: _bootstrapped(data, published(), rng))
        yield attempt("pooled", with_rates, _values, pooled, 4)
        if extra == "known rates":
            yield attempt(extra, _TRUTH, _values, _with_known(data, known))
        elif extra == "mixture check":
            yield attempt(extra, {"warns": np.nan}, _warns, pooled)

    return replicate


def _warns(data: MisreportData) -> Values:
    (mixture,) = data.rates.mixtures
    influence = data.rates.influence
    assert mixture is not None
    assert influence is not None
    return Values([float(mixture.misfit(data.counts[:, 1], influence[:, 0])[2] < POOR_FIT)])


def as_described(settings: Settings, context: Context) -> Replicate:
    return _compared(_trial(settings), "MCGEE")


def _varied(settings: Settings) -> DiaryTrial:
    """`varies` names what `level` sets: the dependence of use or of the logit, or honesty's spread.

    Without the subject's term, the true coefficients are exactly those of the marginal model.
    """
    level = settings["level"]
    changes = {
        "use": {"dependence": level, "subject_sd": 0.0},
        "logit": {"logit_dependence": level},
        "honesty": {"dependence": 0.5, "subject_sd": 0.0, "honesty_sd": level},
    }[settings["varies"]]
    return replace(_trial(settings), **changes)


def assumptions(settings: Settings, context: Context) -> Replicate:
    return _compared(
        _varied(settings), "mixture check" if settings["varies"] == "honesty" else None
    )


def large(settings: Settings, context: Context) -> Replicate:
    """The paper's theorems take the true rates as known, so that fit is added."""
    return _compared(_varied(settings), "known rates")
