"""Groups of subjects, such as sites, that are the independent units in place of subjects."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from longee.arrays import BoolArray, FloatArray, IntArray
from longee.columns import require_columns
from longee.errors import InputError
from longee.options import listed
from longee.panel.sources import Id, number_subjects


@dataclass(frozen=True, eq=False)
class Clusters:
    """The clusters' labels, and the number of each subject's cluster, or -1 if it has none."""

    labels: pd.Index
    of_subject: IntArray

    @classmethod
    def read(cls, data: pd.DataFrame, cluster: Id, subject: IntArray, ids: pd.Index) -> "Clusters":
        """From the caller's table and each of its rows' subject. One row of a subject may say it."""
        require_columns(data, [cluster] if isinstance(cluster, str) else cluster or [""], "cluster")
        code, labels = number_subjects(data, cluster)
        known = (code >= 0) & (subject >= 0)
        if not known.any():
            raise InputError(f"No subject has a value for the cluster {listed(labels.names)}.")
        subject = subject[known]
        code = code[known]
        of_subject = np.full(len(ids), -1)
        of_subject[subject] = code
        split = np.unique(subject[of_subject[subject] != code])
        if len(split):
            raise InputError(
                _split_message(ids, split, labels[np.unique(code[subject == split[0]])])
            )
        return cls(labels, of_subject)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def name(self) -> str:
        return ", ".join(map(str, self.labels.names))

    @property
    def sizes(self) -> IntArray:
        """Each cluster's number of subjects."""
        return np.bincount(self.of_subject)

    def keep(self, subjects: BoolArray) -> "Clusters":
        """The clusters of these subjects, each of whom has one."""
        used, of_subject = np.unique(self.of_subject[subjects], return_inverse=True)
        return Clusters(self.labels[used], of_subject)

    def sum(self, values: FloatArray) -> FloatArray:
        """Sum the first axis within clusters: (subjects, ...) to (clusters, ...)."""
        order = np.argsort(self.of_subject, kind="stable")
        sizes = self.sizes
        return np.add.reduceat(values[order], np.cumsum(sizes) - sizes, axis=0)


def _split_message(ids: pd.Index, split: IntArray, first: pd.Index) -> str:
    def named(index: pd.Index) -> str:
        return ", ".join(map(str, index.names))

    subject, *others = ids[split].tolist()
    also = f" The same goes for {named(ids)} {listed(others, 5)}." if others else ""
    return (
        f"A subject must belong to one cluster, but {named(ids)} {listed([subject])} is in "
        f"{named(first)} {listed(first.tolist(), 5)}.{also} If the numbering starts again in each "
        f"cluster, give id={list(dict.fromkeys([*first.names, *ids.names]))!r}."
    )
