"""The misreporting simulations. Each replicate's methods are solved together from sums."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from longee.arrays import FloatArray
from longee.core.resampling import bootstrap
from longee.core.sandwich import Estimates
from longee.corrections.misreporting.mixture import POOR_FIT
from longee.corrections.misreporting.rates import Pooling, Rates, pooled_rates, published_rates
from longee.corrections.misreporting.windows import Diary
from longee.errors import EstimationError
from longee.estimators.misreport.resampling import own_rates, refit_sums
from longee.estimators.misreport.sums import SubjectSums
from longee.panel.layout import Layout
from longee.simulate.diary_counts import draw_counts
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
_SUBJECT_SD = 0.1  # The paper's random effect has variance 0.01.


def _trial(settings: Settings) -> DiaryTrial:
    size = {name: settings[name] for name in ("subjects", "days", "window")}
    rates = {"false_positive": settings["p0"], "false_negative": settings["p0"] + settings["p1"]}
    return DiaryTrial(**size, **rates, subject_sd=_SUBJECT_SD)


class _Sampler:
    """Draws a trial, and reduces it to each subject's sums and window counts."""

    def __init__(self, trial: DiaryTrial) -> None:
        self.trial = trial
        # The fit is quicker where subjects with the same covariates come together.
        self.by_arm = np.argsort(trial.arm[:, 0], kind="stable")
        self.x = np.vstack([np.ones(trial.subjects), trial.arm[self.by_arm, 0]])
        self.days = np.full(trial.subjects, float(trial.days))
        self.no_errors = Rates(np.zeros((2, trial.subjects)))
        self.layout = Layout.grid(trial.subjects, np.arange(trial.days))

    def day_by_day(self, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        trial, layout = self.trial, self.layout
        _, report, test = trial.draw(rng)
        test_rows = (layout.starts[:, None] + trial.test_days).ravel()
        counts = Diary(report.ravel(), layout, test_rows, test.ravel()).window_counts(trial.window)
        return report.sum(axis=1)[self.by_arm], counts[self.by_arm]

    def draw(self, rng: np.random.Generator) -> tuple[SubjectSums, FloatArray]:
        if self.trial.logit_dependence is None:
            reports, counts = draw_counts(self.trial, self.x[1], rng)
        else:
            reports, counts = self.day_by_day(rng)
        return SubjectSums(self.x, self.days, reports / self.days), counts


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


def _shared(rates: FloatArray | list[float], subjects: int) -> Rates:
    """The same two rates for everybody, taken as known."""
    return Rates(np.outer(rates, np.ones(subjects)))


def _table_terms(trial: DiaryTrial) -> dict[str, float]:
    return _TRUTH | {"p0": trial.false_positive, "p1": trial.false_negative - trial.false_positive}


def overwriting(settings: Settings, context: Context) -> Replicate:
    """Zeros turn to ones first, and then every one may turn to zero, the new ones too."""
    stated = _trial(settings)
    sampler = _Sampler(
        replace(stated, false_positive=stated.false_positive * (1 - stated.false_negative))
    )

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        sums, counts = sampler.draw(rng)
        rates = published_rates(counts, sums.share)
        at_mean = _shared(rates.values, stated.subjects)
        plain, published, held = _fit(sums, [sampler.no_errors, rates, at_mean])
        yield attempt("GEE", _TRUTH, leading, plain, 2)
        yield attempt("MCGEE", _table_terms(stated), _bootstrapped, sums, rates, published, rng)
        yield attempt("rates held", _TRUTH, leading, held, 2)

    return replicate


def _raise(error: Exception) -> Values:
    raise error


def _compared(trial: DiaryTrial, extra: str | None = None) -> Replicate:
    """GEE, the published method and the default, and one `extra` outcome from the same draw.

    "MCGEE" is the published fit with the paper's bootstrap in place of the sandwich.
    """
    sampler, pooling = _Sampler(trial), Pooling(np.zeros(trial.subjects, dtype=int))
    known = _shared([trial.false_positive, trial.false_negative], trial.subjects)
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
        if extra == "MCGEE":
            yield attempt(extra, _table_terms(trial), _bootstrapped, sums, rates[1], fits[1], rng)
        elif extra == "known rates":
            yield attempt(extra, _TRUTH, leading, *_fit(sums, [known]), 2)
        elif extra == "mixture check":
            check = partial(_raise, failure) if failure else partial(_warns, rates[2], counts)
            yield attempt(extra, {"warns": np.nan}, check)

    return replicate


def _warns(rates: Rates, counts: FloatArray) -> Values:
    (mixture,) = rates.mixtures
    assert mixture is not None
    assert rates.influence is not None
    return Values([float(mixture.misfit(counts[:, 1], rates.influence[:, 0])[2] < POOR_FIT)])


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
