"""The kernels' order of rows: groups of subjects with equally many visits, a visit at a time."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.panel.layout import Layout

# A group's matrices should stay in the processor's cache.
_MOST_SUBJECTS = 256


class Lanes(NamedTuple):
    """The kernels' order of a layout's rows, and the arrays that describe it.

    `order` gives each place's row of the layout, and `entries` the length of the kernels'
    `working`. `arrays` are, for each place, the visits since the subject's last (0 at their first),
    a one, the place of that last visit, and the subject; and for each group, its visits, its
    subjects, and where its places and its entries start.
    """

    order: IntArray
    entries: int
    arrays: tuple[FloatArray, ...]


_CACHE: WeakKeyDictionary[Layout, Lanes] = WeakKeyDictionary()


def side_by_side(layout: Layout) -> Lanes:
    """The layout's `Lanes`, which are cached for as long as the layout lives."""
    if layout not in _CACHE:
        _CACHE[layout] = _build_lanes(layout)
    return _CACHE[layout]


def _build_lanes(layout: Layout) -> Lanes:
    assert layout.time is not None
    order, before = np.empty((2, layout.n_rows), dtype=np.int64)
    groups = []
    first = 0
    entries = 0
    for size in np.unique(layout.counts).tolist():
        subject_starts = layout.starts[layout.counts == size]
        for start in range(0, len(subject_starts), _MOST_SUBJECTS):
            rows = subject_starts[start : start + _MOST_SUBJECTS] + np.arange(size)[:, None]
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
