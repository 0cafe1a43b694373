"""The order in which a column's labels are shown, where they name visits."""

from typing import Any

import pandas as pd

from longee.columns import is_text
from longee.panel.panel import Panel
from longee.panel.subjects import never_varies
from longee.panel.times import times_of_labels


def in_order_of_time(panel: Panel, name: str, labels: list[Any]) -> list[Any]:
    """The labels of a column in the order of time if they name visits, and otherwise as they are.

    They name visits if the time determines them, or if they all read as times, as "Week 4" does.
    """
    column = panel.frame[name]
    if not is_text(column) or name == panel.time_name or len(labels) < 2:
        return labels
    time = panel.layout.time
    times: Any = None
    if (
        time is not None
        and never_varies(column, time)
        and not never_varies(column, panel.layout.subject)
    ):
        times = pd.Series(time).groupby(column, observed=True).min().reindex(labels)
    elif not column.cat.ordered:
        times = times_of_labels(labels)
    if times is None:
        return labels
    return [labels[place] for place in pd.Series(list(times)).sort_values(kind="stable").index]
