"""A trial's design, checked and solved once, from which any number of trials can be drawn."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from longee.arrays import FloatArray, IntArray
from longee.errors import InputError
from longee.options import number_between, whole_number
from longee.simulate.processes import Seed
from longee.simulate.trials.attendance import Attendance
from longee.simulate.trials.labelled import plain_design
from longee.simulate.trials.latent import shift_distribution, stated_correlation
from longee.simulate.trials.margins import Margin, TrialFamily
from longee.simulate.trials.parts import Covariate, Factor, Misreport, Names, Sites
from longee.simulate.trials.responses import Arm
from longee.simulate.trials.values import (
    by_arm,
    by_arm_and_visit,
    labelled_column,
    mapping,
    numbers,
    record,
    whole_shares,
)

# The dropout intercepts are solved on about this many responses of each arm, with a seed of their own.
_PILOT_CELLS = 300_000
_LEAST_PILOT = 20_000
_MOST_VISITS = 2000
_MOST_ROWS = 50_000_000

# From each arm's label, which may be of any type, to one number or one for each visit.
ByArm = Mapping[Any, ArrayLike]


def trial(
    *,
    subjects: int,
    times: ArrayLike | Mapping[str, int],
    means: ByArm,
    allocation: ArrayLike | ByArm | None = None,
    family: TrialFamily = "gaussian",
    sd: ArrayLike | ByArm | None = None,
    dispersion: float | None = None,
    probabilities: ArrayLike | None = None,
    corr: str | ArrayLike = "exchangeable",
    correlation: ArrayLike | ByArm | None = None,
    covariates: Mapping[str, Mapping[str, Any]] | None = None,
    retention: ArrayLike | ByArm = 1,
    selection: float = 0.0,
    tilt: float = 0.0,
    gaps: float = 0.0,
    sites: Mapping[str, float | str] | None = None,
    misreport: Mapping[str, float] | None = None,
    names: Mapping[str, str] | None = None,
    seed: Seed = 0,
) -> pd.DataFrame:
    """A synthetic randomised trial, with a row for each subject and visit. A missed response is empty.

    Correlated normals go through the quantile function of each visit's response, so the means are
    exact. Their correlations are solved to give the responses the stated ones, and the intercepts
    of the dropout model to give the stated retention. A design that is impossible is refused. A pandas
    value is read by its labels, where those are the arms or the times.

    Parameters
    ----------
    subjects
        The number of subjects in all arms together.
    times
        The visits' times, or `{"days": 84}` for a diary.
    means
        By arm, the response's mean: one number, or one for each visit. The first arm is the
        control, and the reference level. For family="ordinal" they are shifts of the log odds.
    allocation
        The arms' shares, as a list or by arm. By default they are equal.
    family
        "gaussian" with `sd`, "binomial", "poisson", "negative-binomial" with `dispersion`, or
        "ordinal" with `probabilities`.
    sd
        A gaussian response's standard deviation, given the covariates. One number or one for each
        visit, for all arms or by arm.
    dispersion
        A negative binomial response's dispersion. Its variance is `mean + dispersion * mean**2`.
    probabilities
        An ordinal response's chances of the categories 1, 2, ... at a shift of 0.
    corr
        "exchangeable"; or "ar1", which counts visits by position; or a matrix.
    correlation
        The correlation of a subject's responses, given the covariates, for all arms or by arm. For
        an ordinal response it is that of the latent scale. Leave it out if `corr` is a matrix.
    covariates
        By name, the `mean`, `sd` and `slope` of a normal covariate of the subject. The slope is on
        the link's scale, and `means` hold at the covariate's mean. With `error_variance`, the table
        has the value as measured, once for each subject. A factor has instead its levels' `shares`,
        and the `effects` that they add on the link's scale; `means` hold where that is 0.
    retention
        The share still in the study at each visit, for all arms or by arm.
    selection
        What one SD of the last response adds to the log odds of leaving. The SD is pooled over arms
        and visits, so that `C(time) * arm + lag(y)` is the right dropout model.
    tilt
        What one SD of the next response, which is not seen, adds to the log odds of leaving.
    gaps
        The chance of skipping a visit other than the first and the last.
    sites
        The sites' `number`; the `correlation` between two subjects of a site; `size_cv`, the
        coefficient of variation of their sizes; what is `randomised`, "subject" or "site"; and
        `persistence`, the correlation between a site's effects at two visits, by default 1.
    misreport
        For a binary diary: `false_positive`, `false_negative`, `honesty_sd`, `window`,
        `test_every`, `missed_tests`, `test_sensitivity` and `test_specificity`. The response is
        then the report, and `means` and `correlation` describe the truth.
    names
        Other names for the columns `id`, `time`, `arm`, `response` (y), `site` and `test`.
    seed
        The seed of the random numbers, or a NumPy `Generator` to draw them from. With None, each
        call gives different data.
    """
    keys = dict(locals())
    rng = keys.pop("seed")
    if not (rng is None or isinstance(rng, np.random.Generator)):
        whole_number("seed", rng, 0)
    return TrialDesign(**keys).draw(np.random.default_rng(rng))


class TrialDesign:
    """A trial's design, checked and solved. Its keywords are those of `trial`, but for the seed."""

    def __init__(self, **arguments: Any) -> None:
        defaults = {
            key: default for key, default in (trial.__kwdefaults__ or {}).items() if key != "seed"
        }
        required = ["subjects", "times", "means"]
        stated = mapping("A design", arguments, [*required, *defaults], required)
        keys = plain_design(defaults | stated)
        self.times = _times(keys["times"])
        means = keys["means"]
        if not isinstance(means, Mapping) or not means:
            raise InputError(
                f"means must be by arm, as in {{'placebo': 0, 'drug': 1}}, not {means!r}."
            )
        self.arms = list(means)
        visits = len(self.times)
        self.subjects = whole_number("subjects", keys["subjects"], max(2, len(self.arms)))
        if self.subjects * visits > _MOST_ROWS:
            raise InputError(f"subjects times visits can be at most {_MOST_ROWS}.")
        self.allocation = _allocation(keys["allocation"], self.arms)
        self.covariates, self.factors = _covariates(keys["covariates"])
        self.sites = None if keys["sites"] is None else record(Sites, "sites", keys["sites"])
        self.misreport = (
            None if keys["misreport"] is None else record(Misreport, "misreport", keys["misreport"])
        )
        self.names = record(Names, "names", keys["names"] or {})
        family_options = {name: keys[name] for name in ("sd", "dispersion", "probabilities")}
        self.margin = Margin.checked(keys["family"], **family_options)
        self._check_consistency()
        self.means = by_arm_and_visit("means", means, self.arms, visits)
        sd = by_arm_and_visit("sd", 1 if keys["sd"] is None else keys["sd"], self.arms, visits)
        number_between("sd", float(sd.min()), 0, ends=False)
        effects = [covariate.slope * covariate.sd for covariate in self.covariates.values()]
        spread = float(np.linalg.norm(effects))
        shifts = shift_distribution(spread, self.factors.values())
        correlations = by_arm("correlation", keys["correlation"], self.arms)
        between = self.sites.correlation if self.sites else 0.0
        self.arm_responses = [
            Arm.solved(
                name,
                self.margin,
                eta,
                arm_sd,
                times=self.times,
                shifts=shifts,
                within=stated_correlation(keys["corr"], correlations[name], visits),
                between=between,
                persistence=self.sites.persistence if self.sites else 1.0,
            )
            for name, eta, arm_sd in zip(self.arms, self.margin.link(self.means), sd, strict=True)
        ]
        self.attendance = Attendance.checked(
            by_arm_and_visit("retention", keys["retention"], self.arms, visits),
            number_between("gaps", keys["gaps"], 0, 0.99),
            *(number_between(name, keys[name], -20, 20) for name in ("selection", "tilt")),
        )
        if self.attendance.selection or self.attendance.tilt:
            self._solve_attendance(spread)

    def _check_consistency(self) -> None:
        """Refuse column names, sites or misreporting that do not fit the rest of the design."""
        names = self.names
        columns = [names.id, names.time, names.arm, names.response, *self.covariates, *self.factors]
        if self.sites is not None:
            columns.append(names.site)
        if self.misreport is not None:
            columns.append(names.test)
        for name in columns:
            if not isinstance(name, str) or columns.count(name) > 1:
                raise InputError(f"Each column needs a name of its own, and {name!r} is not one.")
        if self.sites is not None:
            fewest = len(self.arms) if self.sites.randomised == "site" else 2
            if not fewest <= self.sites.number <= self.subjects:
                raise InputError(
                    f"sites.number can run from {fewest} to the {self.subjects} subjects."
                )
        if self.misreport is not None:
            if self.margin.family != "binomial" or (np.diff(self.times) != 1).any():
                raise InputError(
                    "misreport needs family='binomial' and days, as in times={'days': 84}."
                )
            longest = max(self.misreport.window, self.misreport.test_every)
            if longest > len(self.times):
                raise InputError(f"With that window and test_every, a diary needs {longest} days.")

    def _solve_attendance(self, spread: float) -> None:
        """Solve the dropout model's intercepts on a large pilot sample of each arm."""
        rng = np.random.default_rng(0)
        size = max(_PILOT_CELLS // len(self.times), _LEAST_PILOT)
        samples = []
        for arm in self.arm_responses:
            shift = spread * rng.standard_normal(size)
            for factor in self.factors.values():
                shift += factor.shifts[factor.codes(rng.random(size))]
            samples.append(arm.draw(shift, self._site_effects(size, rng), rng))
        if self.misreport is not None:
            samples = [self.misreport.reports(use, rng) for use in samples]
        self.attendance = self.attendance.solved(samples, rng)

    def _site_effects(self, sites: int, rng: np.random.Generator) -> FloatArray:
        """Draw a row of standard normals for each site, with one for all visits or one for each."""
        common = rng.standard_normal(sites)
        return self.sites.effects(common, len(self.times), rng) if self.sites else common[:, None]

    def _randomised(self, subjects: int, rng: np.random.Generator) -> tuple[IntArray, IntArray]:
        """Each subject's arm and site. Subjects are randomised in balance within a site."""
        if self.sites is None:
            return _balanced_arms(subjects, self.allocation), np.zeros(subjects, dtype=int)
        sizes = rng.permutation(whole_shares(subjects, self.sites.shares))
        site = np.repeat(np.arange(len(sizes)), sizes)
        if self.sites.randomised == "site":
            return _balanced_arms(len(sizes), self.allocation)[site], site
        return _balanced_arms(subjects, self.allocation), site

    def draw(self, rng: np.random.Generator, ideal_subjects: int | None = None) -> pd.DataFrame:
        """Draw one trial.

        With `ideal_subjects`, it has that many independent subjects, and nothing missed or in
        error.
        """
        is_ideal = ideal_subjects is not None
        subjects = ideal_subjects or self.subjects
        arm, site = self._randomised(subjects, rng)
        names = self.names
        effects = self._site_effects(site[-1] + 1, rng)[site]
        if is_ideal:
            arm = _balanced_arms(subjects, self.allocation)
            effects = self._site_effects(subjects, rng)
        shift = np.zeros(subjects)
        by_subject: dict[str, Any] = {}
        for name, covariate in self.covariates.items():
            true, error = rng.standard_normal((2, subjects))
            shift += covariate.slope * covariate.sd * true
            noise = 0 if is_ideal else np.sqrt(covariate.error_variance)
            by_subject[name] = covariate.mean + covariate.sd * true + noise * error
        for name, factor in self.factors.items():
            codes = factor.codes(rng.random(subjects))
            shift += factor.shifts[codes]
            by_subject[name] = factor.column(codes)
        y = np.empty((subjects, len(self.times)))
        by_row = {}
        for number, responses in enumerate(self.arm_responses):
            members = np.flatnonzero(arm == number)
            y[members] = responses.draw(shift[members], effects[members], rng)
        if self.misreport is not None:
            by_row[names.test] = self.misreport.tests(y, rng, is_ideal=is_ideal)
            y = y if is_ideal else self.misreport.reports(y, rng)
        by_row = {names.response: y, **by_row}
        if not is_ideal:
            missed = self.attendance.missed(y, arm, rng)
            for values in by_row.values():
                values[missed] = np.nan
        visits = len(self.times)
        columns = {
            names.id: np.arange(1, subjects + 1).repeat(visits),
            **({names.site: (site + 1).repeat(visits)} if self.sites else {}),
            names.time: np.tile(self.times, subjects),
            names.arm: labelled_column(self.arms, arm.repeat(visits)),
            **{name: values.repeat(visits) for name, values in by_subject.items()},
            **{name: values.ravel() for name, values in by_row.items()},
        }
        return pd.DataFrame(columns, copy=False)


def _times(stated: object) -> FloatArray:
    if isinstance(stated, Mapping):
        days = whole_number("times.days", mapping("times", stated, ["days"], ["days"])["days"], 1)
        stated = range(1, min(days, _MOST_VISITS + 1) + 1)
    times = numbers("times", stated)
    if times.ndim != 1 or (np.diff(times) <= 0).any() or len(times) > _MOST_VISITS:
        raise InputError(
            f"times must be a list of up to {_MOST_VISITS} increasing numbers, or a number of days as in "
            "{'days': 84}."
        )
    return times if (times % 1).any() else times.astype(int)


def _allocation(allocation: object, arms: list[Hashable]) -> FloatArray:
    if isinstance(allocation, Mapping):
        allocation = [mapping("allocation", allocation, arms, arms)[arm] for arm in arms]
    shares = np.ones(len(arms)) if allocation is None else numbers("allocation", allocation)
    if shares.shape != (len(arms),) or shares.min() <= 0:
        raise InputError(f"allocation needs a share above 0 for each of the {len(arms)} arms.")
    return shares


def _covariates(covariates: object) -> tuple[dict[str, Covariate], dict[str, Factor]]:
    """The normal covariates, and the factors."""
    if not isinstance(covariates, Mapping | None):
        raise InputError(
            f"covariates must be by name, as in {{'age': {{'sd': 10}}}}, not {covariates!r}."
        )
    normal = {}
    factors = {}
    for name, keys in (covariates or {}).items():
        if isinstance(keys, Mapping) and keys.keys() & {"shares", "effects"}:
            factors[name] = record(Factor, f"covariates.{name}", keys)
        else:
            normal[name] = record(Covariate, f"covariates.{name}", keys)
    return normal, factors


def _balanced_arms(units: int, shares: FloatArray) -> IntArray:
    """Each unit's arm number, in an order of which every stretch is close to the shares."""
    counts = whole_shares(units, shares)
    places = np.concatenate([(np.arange(count) + 0.5) / count for count in counts])
    return np.repeat(np.arange(len(counts)), counts)[np.argsort(places, kind="stable")]
