"""Simulators for the designs that the estimators address. All data from here is synthetic."""

from longee.simulate.categories import categorical_responses
from longee.simulate.count_error import noisy_counts
from longee.simulate.diaries import misreported_use
from longee.simulate.dropout import dropout_trial
from longee.simulate.imperfect import imperfect_trial
from longee.simulate.missing import missing_responses
from longee.simulate.sites import multicentre_trial
from longee.simulate.trials.design import trial

__all__ = [
    "categorical_responses",
    "dropout_trial",
    "imperfect_trial",
    "misreported_use",
    "missing_responses",
    "multicentre_trial",
    "noisy_counts",
    "trial",
]
