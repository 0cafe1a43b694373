"""The protocol by which the maketables package puts several fits into one table."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from longee.results.model import Model

_COLUMNS = {
    "estimate": "b",
    "std_error": "se",
    "statistic": "t",
    "p_value": "p",
    "lower": "ci95l",
    "upper": "ci95u",
}


class Publishable:
    if TYPE_CHECKING:
        _model: Model

        def __getattr__(self, name: str) -> Any: ...

    # maketables takes anything with `params` for a statsmodels result, and then reads these two.
    @property
    def endog_names(self) -> str:
        """The response, as the formula writes it."""
        return self._model.formula.response_name

    @property
    def cov_type(self) -> str:
        """The kind of standard error."""
        return self._inference.method

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return self.tidy().rename(columns=_COLUMNS).rename_axis("Coefficient")

    @property
    def __maketables_depvar__(self) -> str:
        return self.endog_names

    @property
    def __maketables_vcov_info__(self) -> dict[str, str]:
        clusters = ", ".join(map(str, self._model.panel.units.names))
        return {"vcov_type": self._inference.method, "clustervar": clusters}

    def __maketables_stat__(self, key: str) -> Any:
        return {
            "N": self.nobs,
            "n_subjects": self.n_subjects,
            "se_type": self._inference.method,
            "correlation": self._model.details.get("Working correlation"),
            "converged": "yes" if self.converged else "NO",
        }.get(key)

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {
            "n_subjects": "Subjects",
            "correlation": "Working correlation",
            "converged": "Converged",
        }

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N", "n_subjects"] + ([] if self.converged else ["converged"])
