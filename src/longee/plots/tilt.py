"""The sensitivity plot of `ipw_gee`."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from longee.plots.style import BLUE, VERMILION, panels, styled, zero_line


@styled
def sensitivity(rows: pd.DataFrame, term: str, response: str) -> Figure:
    """One term's estimate and interval over the assumed tilts."""
    rows = rows.sort_values("tilt")
    figure, (axes,) = panels(size=(6.5, 3.6))
    zero_line(axes)
    axes.plot(rows["tilt"], rows["estimate"], "o-", color=BLUE, label="Estimate")
    axes.fill_between(
        rows["tilt"], rows["lower"], rows["upper"], color=BLUE, alpha=0.2, label="Interval"
    )
    crossings = _crossings(rows)
    if crossings:
        nearest = min(crossings, key=abs)
        label = f"The interval's limit meets zero, at about {nearest:.2g}"
        axes.axvline(nearest, color=VERMILION, linestyle="--", label=label)
    meaning = f"log odds of leaving per unit of the unseen {response}; 0 is missing at random"
    axes.set(xlabel=f"Assumed tilt\n({meaning})", ylabel=term)
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def _crossings(rows: pd.DataFrame) -> list[float]:
    """The tilts, by straight lines between the table's, at which a limit changes its sign."""
    tilt, found = rows["tilt"].to_numpy(), []
    for limit in (rows["lower"].to_numpy(), rows["upper"].to_numpy()):
        for k in np.flatnonzero(limit[:-1] * limit[1:] < 0):
            found.append(tilt[k] + (tilt[k + 1] - tilt[k]) * limit[k] / (limit[k] - limit[k + 1]))
    return found
