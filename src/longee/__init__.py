"""Marginal models for longitudinal data that is misreported, incomplete or measured with error.

The names in `__all__` are the public interface. Every other module is private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from longee._version import __version__
from longee.errors import (
    AssumptionWarning,
    BoundaryWarning,
    ConvergenceWarning,
    EstimationError,
    InputError,
    InputWarning,
    LongeeError,
    LongeeWarning,
    SmallSampleWarning,
    WeightWarning,
)

# These load on first use, so that the command line and the workflow start without pandas.
_HOMES = {
    "Pooled": "results.pooled",
    "Result": "results.result",
    "count_error_gql": "estimators.count_error.api",
    "gee": "estimators.gee.api",
    "impute": "estimators.imputation.api",
    "ipw_gee": "estimators.ipw.api",
    "mean_covariance_gee": "estimators.mean_covariance.api",
    "misreport_gee": "estimators.misreport.api",
    "mixed": "estimators.mixed.api",
    "mmrm": "estimators.mmrm.api",
    "pool": "estimators.imputation.pool",
    "read_table": "io.reader",
}

if TYPE_CHECKING:
    from longee import simulate
    from longee.estimators.count_error.api import count_error_gql
    from longee.estimators.gee.api import gee
    from longee.estimators.imputation.api import impute
    from longee.estimators.imputation.pool import pool
    from longee.estimators.ipw.api import ipw_gee
    from longee.estimators.mean_covariance.api import mean_covariance_gee
    from longee.estimators.misreport.api import misreport_gee
    from longee.estimators.mixed.api import mixed
    from longee.estimators.mmrm.api import mmrm
    from longee.io.reader import read_table
    from longee.results.pooled import Pooled
    from longee.results.result import Result
else:

    def __getattr__(name: str) -> object:
        if name == "simulate":
            return _import_module("longee.simulate")
        if name not in _HOMES:
            raise AttributeError(f"module 'longee' has no attribute {name!r}")
        return getattr(_import_module(f"longee.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "AssumptionWarning",
    "BoundaryWarning",
    "ConvergenceWarning",
    "EstimationError",
    "InputError",
    "InputWarning",
    "LongeeError",
    "LongeeWarning",
    "Pooled",
    "Result",
    "SmallSampleWarning",
    "WeightWarning",
    "__version__",
    "count_error_gql",
    "gee",
    "impute",
    "ipw_gee",
    "mean_covariance_gee",
    "misreport_gee",
    "mixed",
    "mmrm",
    "pool",
    "read_table",
    "simulate",
]
