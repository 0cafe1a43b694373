"""Each subject's last planned time, from a column that is written as the visit times are."""

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.columns import is_text
from longee.errors import InputError
from longee.options import listed
from longee.panel.panel import Panel
from longee.panel.times import label_units, visit_times
from longee.privacy import private


def planned_ends(panel: Panel, name: str, *, may_lack: bool = False) -> FloatArray:
    """Each subject's last planned time. The column need give it in only one of a subject's rows.

    With `may_lack`, it is NaN for a subject who has none.
    """
    layout = panel.layout
    ends = _as_times(panel, name)
    latest = np.fmax.reduceat(ends, layout.starts)
    earliest = np.fmin.reduceat(ends, layout.starts)
    is_unclear = latest > earliest if may_lack else latest != earliest
    if is_unclear.any():
        subject = int(np.argmax(is_unclear))
        fault = "is missing" if np.isnan(latest[subject]) else "changes"
        raise InputError(
            f"planned_end={name!r} must hold one last planned time for each subject, but it {fault} "
            f"for {panel.subject_name(subject)}."
        )
    return latest


def _as_times(panel: Panel, name: str) -> FloatArray:
    """The column's values on the scale of the panel's times, be they dates, numbers or labels."""
    time = str(panel.time_name)
    ends = panel.frame[name]
    visits = panel.frame[time]
    if (name in panel.origins) != (time in panel.origins):
        raise InputError(
            f"planned_end={name!r} and time={time!r} must both hold dates, or neither."
        )
    if name in panel.origins:
        return panel.numbers(name) + (panel.origins[name] - panel.origins[time]) / pd.Timedelta(
            days=1
        )
    if not is_text(visits):
        # Numbers say nothing of their unit, but their column's name may.
        return _in_units_of(ends, name, time, label_units([f"{time} 1"], of_time=True))

    def label(value: object) -> str:
        return str(value).removesuffix(".0")

    time_of = pd.Series(panel.time).groupby(visits, observed=True).first().rename(label)
    if visits.cat.ordered:
        time_of = pd.Series(range(len(visits.cat.categories)), visits.cat.categories).rename(label)
    codes, end_values = pd.factorize(ends)
    unknown = [end for end in end_values if label(end) not in time_of]
    if not unknown:
        return np.append(time_of[[label(end) for end in end_values]].to_numpy(float), np.nan)[codes]
    if visits.cat.ordered:
        raise InputError(
            f"planned_end={name!r} has {private(listed(unknown[:3]))}, but the visits in {time!r} are "
            f"{private(listed(visits.cat.categories))}."
        )
    return _in_units_of(ends, name, time, label_units(visits.cat.categories))


def _in_units_of(ends: pd.Series, name: str, time: str, units: set[str]) -> FloatArray:
    """The planned ends as times. Labels are refused if their unit is not among those of `time`."""
    if not is_text(ends):
        return visit_times(ends, name)[0]
    times = visit_times(ends.cat.as_unordered(), name)[0]
    other_units = label_units(ends.dropna().unique()) - units
    if units and other_units:
        raise InputError(
            f"planned_end={name!r} counts in {listed(other_units)}, but time={time!r} in "
            f"{listed(units)}. Write both in one unit."
        )
    return times
