"""Synthetic trials whose subjects are grouped in sites."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from longee.errors import InputError
from longee.options import choose, number_between, whole_number
from longee.simulate.processes import Seed, long_table

UNEQUAL_SITES = (4, 5, 6, 8, 10, 12, 15, 18, 22, 30, 45, 65)
COEFFICIENTS = {"Intercept": 0.3, "arm": -0.5, "time": 0.2}


def multicentre_trial(
    sites: Sequence[int] = UNEQUAL_SITES,
    visits: int = 4,
    *,
    within: float = 0.5,
    between: float = 0.1,
    randomised: str = "site",
    seed: Seed = 0,
) -> pd.DataFrame:
    """A two-arm trial with subjects grouped in sites, in columns id, site, time, arm and y.

    The response is normal, with the mean `0.3 - 0.5 arm + 0.2 time` and variance 1.

    Parameters
    ----------
    sites
        Each site's number of subjects.
    visits
        The number of visits, at times 0, 1, 2 and so on.
    within
        The correlation between two visits of a subject, from 0 to 1.
    between
        The correlation between two subjects of a site, from 0 to `within`.
    randomised
        "site" if the arms alternate between sites, or "subject" if between subjects.
    seed
        The seed of the random numbers, or a NumPy `Generator` to draw them from. With None, each
        call gives different data.
    """
    if np.ndim(sites) != 1 or len(sites) == 0:
        raise InputError(f"sites must list each site's number of subjects, not {sites!r}.")
    site = np.repeat(
        np.arange(len(sites)), [whole_number("A site's size", size, 1) for size in sites]
    )
    time = np.arange(whole_number("visits", visits, 1))
    within = number_between("within", within, 0, 1)
    between = number_between("between", between, 0, within)
    by_site = choose("randomised", randomised, ["site", "subject"]) == "site"
    arm = (site if by_site else np.arange(len(site)))[:, None] % 2
    rng = np.random.default_rng(seed)
    shared = np.sqrt(between) * rng.standard_normal(len(sites))[site]
    shared += np.sqrt(within - between) * rng.standard_normal(len(site))
    error = shared[:, None] + np.sqrt(1 - within) * rng.standard_normal((len(site), len(time)))
    intercept, by_arm, by_time = COEFFICIENTS.values()
    y = intercept + by_arm * arm + by_time * time + error
    return long_table(y.shape, site=site[:, None] + 1, time=time, arm=arm, y=y)
