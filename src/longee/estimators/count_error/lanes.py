"""The kernels' order of rows: groups of subjects with equally many visits, a visit at a time."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from longee.arrays import IntArray
from longee.panel.layout import Layout

# A group's matrices should stay in the processor's cache.
_MOST_SUBJECTS = 256


class Lanes(NamedTuple):
    """`order` gives each place's row of the layout, and `entries` the length of the kernels' `working`.

    `arrays` are, for each place, the visits since the subject's last (0 at their first), a one, the
    place of that last visit, and the subject; and for each group, its visits, its subjects, and
    where its places and its entries start.
    """

    order: IntArray
    entries: int
    arrays: tuple[Any, ...]


_KNOWN: WeakKeyDictionary[Layout, Lanes] = WeakKeyDictionary()


def side_by_side(layout: Layout) -> Lanes:
    if layout not in _KNOWN:
        _KNOWN[layout] = _arranged(layout)
    return _KNOWN[layout]


def _arranged(layout: Layout) -> Lanes:
    assert layout.time is not None
    order, before = np.empty((2, layout.n_rows), dtype=np.int64)
    groups = []
    first = 0
    entries = 0
    for size in np.unique(layout.counts).tolist():
        alike = layout.starts[layout.counts == size]
        for some in range(0, len(alike), _MOST_SUBJECTS):
            rows = alike[some : some + _MOST_SUBJECTS] + np.arange(size)[:, None]
            places = np.arange(first, first + rows.size)
            count = rows.shape[1]
            order[places] = rows.ravel()
            before[places] = places - count * (places >= first + count)
            groups.append((size, count, first, entries))
            first = first + rows.size
            entries = entries + count * size * (size + 1) // 2
    time = layout.time[order].astype(float)
    indices = before.astype(np.uint64), layout.subject[order].astype(np.uint64)
    arrays = time - time[before], np.ones(len(time)), *indices, np.array(groups, dtype=np.int64)
    return Lanes(order, entries, arrays)
