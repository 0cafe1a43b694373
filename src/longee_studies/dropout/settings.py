"""The settings of the paper's simulation."""

PAPERS_REPLICATES = 100

# The intercept in the log odds of staying: the printed one, and one chosen to give about the printed
# dropout rate. The second is fitted to a printed value, so no verdict rests on it.
AS_PRINTED, MATCHED = -11.0, -12.2

# Who can leave: the paper's model covers weighings 5 to 11, and its prose says the fifth alone.
ANY_TIME, FIFTH_ONLY = "5 to 11", "5"

# The ways to take the estimator: the rows whose covariance is inverted, and how gamma is found.
FULL, SEEN = "full schedule", "observed rows"
PRINTED, SOLVED = "as printed", "S2 = 0"
WEIGHTING = ("unweighted", "weighted")


def variant_name(weighting: str, rows: str = FULL, gamma: str = PRINTED) -> str:
    """By default, the estimator as section 4.2 prints it."""
    return f"{weighting}; {rows}; {gamma}"
