"""Replicates of an ordinal response under dropout, and of a trial in twelve unequal sites."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from longee.corrections.weights import fit_weights
from longee.corrections.weights.chances import MissingnessModel
from longee.equations.families import resolve_family
from longee.equations.links import LINKS
from longee.equations.marginal import MarginalFit
from longee.estimators.marginal.categorical.equations import CategoricalSettings, fit_categorical
from longee.estimators.marginal.equations import GeeData, GeeSettings, fit_gee
from longee.inference.covariance import InferenceOptions, critical_value, infer
from longee.inference.resampling import Refit
from longee.inference.sandwich import Estimates
from longee.mean_models.categories import Ordinal
from longee.panel.clusters import Clusters
from longee.panel.layout import Layout
from longee.simulate import categories, sites
from longee_studies.validation.design_cases import ORDINAL_FITS, SITE_INTERVALS, SUBJECTS
from longee_workflow.declare import Settings
from longee_workflow.pipeline.measures import Z_95
from longee_workflow.pipeline.replicates import (
    SIMULATION_CONTROL,
    Context,
    Outcome,
    Replicate,
    Values,
    attempt,
    converged,
)

_NAMES = ("Intercept", "arm", "time")
_TIMES = np.arange(4.0)
_CATEGORIES = 4


def ordinal(settings: Settings, context: Context) -> Replicate:
    shape = (SUBJECTS, len(_TIMES))
    mean = Ordinal(_CATEGORIES, LINKS["logit"])
    grid = Layout.grid(SUBJECTS, _TIMES)

    def values(data: GeeData, dropout_model: MissingnessModel | None, corr: str) -> Values:
        fit_settings = CategoricalSettings(mean, corr, control=SIMULATION_CONTROL)
        is_observed = ~np.isnan(data.y)
        if dropout_model is None:
            attended = GeeData(
                data.y[is_observed],
                data.x[:, is_observed],
                grid.keep(is_observed.nonzero()[0]),
                _NAMES,
            )
            estimates = fit_categorical(attended, fit_settings).estimates
        else:
            weights = fit_weights(dropout_model, is_observed.reshape(shape))
            estimates = fit_categorical(data, fit_settings, None, [weights]).estimates
        slopes = slice(_CATEGORIES - 1, _CATEGORIES + 1)
        return Values(converged(estimates).values[slopes], estimates.robust_se[slopes])

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        arm, y = categories.draw_categories(shape, _CATEGORIES, "ordinal", settings["rho"], rng)
        y = categories.with_dropout(y, _CATEGORIES, rng)
        previous = np.pad(y[:, :-1], ((0, 0), (1, 0)), constant_values=np.nan)
        z = np.array([np.ones(shape), np.nan_to_num(previous)])
        dropout_model = MissingnessModel(
            z, ~np.isnan(previous), ("Intercept", "lag(y)"), is_dropout=True
        )
        x = np.reshape(np.broadcast_arrays(1.0, arm, _TIMES), (len(_NAMES), -1))
        data = GeeData(y.ravel(), x, grid, _NAMES)
        for method, (is_weighted, corr) in ORDINAL_FITS.items():
            yield attempt(
                method,
                categories.SLOPES,
                values,
                data,
                dropout_model if is_weighted else None,
                corr,
            )

    return replicate


def _no_refit() -> Refit:
    raise NotImplementedError("None of these intervals resamples.")


def _interval(estimates: Estimates, se: str, reference: str) -> Values:
    """The arm's estimate, with its interval's half-width over 1.96 as the `se`, which gives coverage."""
    options = InferenceOptions.checked(se, reference, 2, 0)
    inference = infer(converged(estimates), len(_NAMES), options, _no_refit)
    critical = critical_value(0.05, inference.df_of(np.eye(len(_NAMES))[:, 1:2]))
    return Values(estimates.values[1:2], np.sqrt(inference.covariance[1, 1:2]) * critical / Z_95)


def unequal_sites(settings: Settings, context: Context) -> Replicate:
    sizes = sites.UNEQUAL_SITES
    truth = {"arm": sites.COEFFICIENTS["arm"]}
    clusters = Clusters(pd.RangeIndex(len(sizes)), np.repeat(np.arange(len(sizes)), sizes))
    layout = replace(Layout.grid(sum(sizes), _TIMES), cluster=clusters.of_subject)

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        trial = sites.multicentre_trial(between=settings["between"], seed=rng)
        x = np.array([np.ones(len(trial)), trial["arm"], trial["time"]])
        data = GeeData(trial["y"].to_numpy(), x, layout, _NAMES)

        @cache
        def fit(corr: str) -> MarginalFit:
            fit_settings = GeeSettings(
                *resolve_family("gaussian"), corr, control=SIMULATION_CONTROL
            )
            return fit_gee(data, fit_settings)

        def values(corr: str, by_site: bool, se: str, reference: str) -> Values:
            estimates = fit(corr).estimates
            return _interval(
                estimates.by_cluster(clusters) if by_site else estimates, se, reference
            )

        for method, choice in SITE_INTERVALS.items():
            yield attempt(method, truth, values, *choice)

    return replicate
