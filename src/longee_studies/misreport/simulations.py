"""The misreporting simulations. Each replicate's methods are solved together from sums."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from longee.arrays import FloatArray
from longee.core.resampling import bootstrap
from longee.core.sandwich import Estimates
from longee.errors import EstimationError
from longee.estimators.misreport.mixture import POOR_FIT
from longee.estimators.misreport.rates import Pooling, Rates, pooled_rates, published_rates
from longee.estimators.misreport.resampling import own_rates, refit_sums
from longee.estimators.misreport.sums import SubjectSums
from longee.estimators.misreport.windows import Diary
from longee.panel.layout import Layout
from longee.simulate.misreport import DiaryTrial
from longee_studies.declare import Settings
from longee_studies.misreport.settings import RESAMPLES_PER_REPLICATE
from longee_studies.pipeline.replicates import (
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
_PAPERS_DEPENDENCE = 0.1


def _trial(settings: Settings) -> DiaryTrial:
    size = {name: settings[name] for name in ("subjects", "days", "window")}
    rates = {"false_positive": settings["p0"], "false_negative": settings["p0"] + settings["p1"]}
    return DiaryTrial(**size, **rates, logit_dependence=_PAPERS_DEPENDENCE)


class _Sampler:
    """Draws a trial, and reduces it to each subject's sums and window counts."""

    def __init__(self, trial: DiaryTrial) -> None:
        self.trial = trial
        self.layout = Layout.grid(trial.subjects, np.arange(trial.days))
        self.test_rows = (self.layout.starts[:, None] + trial.test_days).ravel()
        self.x = np.vstack([np.ones(trial.subjects), trial.arm.T])
        self.no_errors = Rates(np.zeros((2, trial.subjects)))

    def draw(self, rng: np.random.Generator) -> tuple[SubjectSums, FloatArray]:
        _, report, test = self.trial.draw(rng)
        diary = Diary(report.ravel(), self.layout, self.test_rows, test.ravel())
        sums = SubjectSums(self.x, self.layout.counts, diary.report_share())
        return sums, diary.window_counts(self.trial.window)


def _fit(sums: SubjectSums, rates: list[Rates]) -> list[Estimates]:
    return sums.fit(rates, np.zeros(len(_TRUTH)), SIMULATION_CONTROL)


def _bootstrapped(
    sums: SubjectSums, rates: Rates, fit: Estimates, rng: np.random.Generator
) -> Values:
    beta, (p0, missed) = converged(fit).values[:2], rates.values
    refit = refit_sums(
        sums, partial(own_rates, rates.rates), beta, replace(SIMULATION_CONTROL, tol=1e-3)
    )
    draws = bootstrap(refit, len(sums.days), RESAMPLES_PER_REPLICATE, rng)[:, :2]
    if np.isnan(draws).any():
        raise EstimationError("A bootstrap resample did not converge.")
    return Values([*beta, p0, missed - p0], [*draws.std(axis=0, ddof=1), np.nan, np.nan])


def as_printed(settings: Settings, context: Context) -> Replicate:
    """Zeros turn to ones first, and then every one may turn to zero, the new ones too."""
    trial = _trial(settings)
    trial = replace(trial, false_positive=trial.false_positive * (1 - trial.false_negative))
    sampler = _Sampler(trial)
    known = Rates(np.outer([trial.false_positive, trial.false_negative], np.ones(trial.subjects)))
    with_rates = _TRUTH | {"p0": settings["p0"], "p1": settings["p1"]}

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        sums, counts = sampler.draw(rng)
        rates = published_rates(counts, sums.share)
        plain, published, with_known = _fit(sums, [sampler.no_errors, rates, known])
        yield attempt("GEE", _TRUTH, leading, plain, 2)
        yield attempt("published", with_rates, _bootstrapped, sums, rates, published, rng)
        yield attempt("known rates", _TRUTH, leading, with_known, 2)

    return replicate


def _raise(error: Exception) -> Values:
    raise error


def _three_methods(trial: DiaryTrial, *, check_fit: bool = False) -> Replicate:
    sampler, pooling = _Sampler(trial), Pooling(np.zeros(trial.subjects, dtype=int))
    with_rates = _TRUTH | {
        "false_positive": trial.false_positive,
        "false_negative": trial.false_negative,
    }

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        sums, counts = sampler.draw(rng)
        rates, failure = [sampler.no_errors, published_rates(counts, sums.share)], None
        try:
            rates.append(pooled_rates(counts, pooling))
        except EstimationError as error:
            failure = error
        fits = _fit(sums, rates)
        yield attempt("GEE", _TRUTH, leading, fits[0], 2)
        yield attempt("published", with_rates, leading, fits[1], 4)
        pooled = partial(_raise, failure) if failure else partial(leading, fits[2], 4)
        yield attempt("pooled", with_rates, pooled)
        if check_fit:
            check = partial(_raise, failure) if failure else partial(_warns, rates[2], counts)
            yield attempt("mixture check", {"warns": np.nan}, check)

    return replicate


def _warns(rates: Rates, counts: FloatArray) -> Values:
    (mixture,) = rates.mixtures
    assert mixture is not None
    assert rates.influence is not None
    return Values([float(mixture.misfit(counts[:, 1], rates.influence[:, 0])[2] < POOR_FIT)])


def as_described(settings: Settings, context: Context) -> Replicate:
    return _three_methods(_trial(settings))


def assumptions(settings: Settings, context: Context) -> Replicate:
    """`varies` names what `level` sets: the dependence of use or of the logit, or honesty's spread."""
    level = settings["level"]
    changes = {
        "use": {"dependence": level, "logit_dependence": None},
        "logit": {"logit_dependence": level},
        "honesty": {"dependence": 0.5, "logit_dependence": None, "honesty_sd": level},
    }[settings["varies"]]
    return _three_methods(
        replace(_trial(settings), **changes), check_fit=settings["varies"] == "honesty"
    )
