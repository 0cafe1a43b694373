"""The protocol by which the maketables package puts several fits into one table."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from longee.results.model import FittedModel

_COLUMNS = {"estimate": "b", "std_error": "se", "statistic": "t", "p_value": "p"}


class _ProtocolOnly:
    """A result without its `params`, for which maketables would take it to be statsmodels'."""

    def __init__(self, result: "Publishable") -> None:
        self._result = result

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("__maketables_"):
            raise AttributeError(name)
        return getattr(self._result, name)


class Publishable:
    """The attributes that maketables reads from a result."""

    if TYPE_CHECKING:

        @property
        def _model(self) -> FittedModel: ...
        def __getattr__(self, name: str) -> Any: ...

    def to_list(self) -> list[_ProtocolOnly]:
        """The columns of a maketables table, which it asks of each result that it is given."""
        return [_ProtocolOnly(self)]

    @property
    def endog_names(self) -> str:
        """The response, as the formula writes it."""
        return self._model.formula.response_name

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        table = self.tidy()[list(_COLUMNS)].rename(columns=_COLUMNS)
        for level, alpha in ((95, 0.05), (90, 0.1)):
            table[[f"ci{level}l", f"ci{level}u"]] = self.conf_int(alpha).to_numpy()
        return table.rename_axis("Coefficient")

    @property
    def __maketables_depvar__(self) -> str:
        return self.endog_names

    @property
    def __maketables_vcov_info__(self) -> dict[str, str]:
        clusters = ", ".join(map(str, self._model.panel.units.names))
        return {"vcov_type": self.cov_type, "clustervar": clusters}

    def __maketables_stat__(self, key: str) -> str | float | None:
        if key in ("ll", "bic"):
            return getattr(self, "llf" if key == "ll" else key, None)
        details = self._details()
        return {
            "N": self.nobs,
            "n_subjects": self.n_subjects,
            "n_clusters": None if self._model.panel.clusters is None else self.n_clusters,
            "imputations": len(getattr(self, "fits", ())) or None,
            "se_type": self.cov_type,
            "correlation": details.get("Working correlation") or details.get("Covariance"),
            "converged": "yes" if self.converged else "NO",
        }.get(key)

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {
            "n_subjects": "Subjects",
            "n_clusters": "Clusters",
            "imputations": "Imputations",
            "correlation": "Working correlation",
            "converged": "Converged",
        }

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        counts = ("N", "n_subjects", "n_clusters", "imputations")
        keys = [key for key in counts if self.__maketables_stat__(key)]
        return keys + ([] if self.converged else ["converged"])
