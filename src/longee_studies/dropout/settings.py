"""The settings of the paper's simulation."""

PAPERS_REPLICATES = 100

# The intercept in the log odds of staying: the printed one, and one chosen to give about the printed
# dropout rate. The second is fitted to a printed value, so no verdict rests on it.
AS_PRINTED, MATCHED = -11.0, -12.2
