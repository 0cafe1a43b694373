"""Groups of subjects, such as sites, that are the independent units in place of subjects."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from longee.arrays import BoolArray, FloatArray, IntArray
from longee.columns import require_columns
from longee.errors import InputError
from longee.options import listed
from longee.panel.sources import Id, number_subjects
from longee.privacy import private


@dataclass(frozen=True, eq=False)
class Clusters:
    """The clusters' labels, and the number of each subject's cluster, or -1 if it has none."""

    labels: pd.Index
    of_subject: IntArray

    @classmethod
    def read(cls, data: pd.DataFrame, cluster: Id, subject: IntArray, ids: pd.Index) -> "Clusters":
        """Find each subject's cluster in the caller's table, whose rows `subject` numbers.

        The cluster need be given in only one of a subject's rows.
        """
        require_columns(data, [cluster] if isinstance(cluster, str) else cluster or [""], "cluster")
        code, labels = number_subjects(data, cluster)
        has_cluster = (code >= 0) & (subject >= 0)
        if not has_cluster.any():
            raise InputError(f"No subject has a value for the cluster {listed(labels.names)}.")
        subject = subject[has_cluster]
        code = code[has_cluster]
        of_subject = np.full(len(ids), -1)
        of_subject[subject] = code
        split_subjects = np.unique(subject[of_subject[subject] != code])
        if len(split_subjects):
            raise InputError(
                _split_message(
                    ids, split_subjects, labels[np.unique(code[subject == split_subjects[0]])]
                )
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
        """The clusters of the marked subjects, each of whom must have a cluster."""
        used, of_subject = np.unique(self.of_subject[subjects], return_inverse=True)
        return Clusters(self.labels[used], of_subject)

    def sum(self, values: FloatArray) -> FloatArray:
        """Sum the first axis within clusters: (subjects, ...) to (clusters, ...)."""
        order = np.argsort(self.of_subject, kind="stable")
        sizes = self.sizes
        return np.add.reduceat(values[order], np.cumsum(sizes) - sizes, axis=0)


def _split_message(ids: pd.Index, split_subjects: IntArray, clusters: pd.Index) -> str:
    """The error message for subjects in more than one cluster. `clusters` are the first subject's."""

    def columns(index: pd.Index) -> str:
        return ", ".join(map(str, index.names))

    subject, *other_subjects = ids[split_subjects].tolist()
    also = (
        f" The same goes for {columns(ids)} {private(listed(other_subjects, 5))}."
        if other_subjects
        else ""
    )
    return (
        f"A subject must belong to one cluster, but {columns(ids)} {private(listed([subject]))} is in "
        f"{columns(clusters)} {private(listed(clusters.tolist(), 5))}.{also} If the numbering starts "
        "again in each "
        f"cluster, give id={list(dict.fromkeys([*clusters.names, *ids.names]))!r}."
    )
