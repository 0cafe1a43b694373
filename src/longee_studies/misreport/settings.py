"""The sizes of the bootstraps, which the claims and the report quote. The paper gives none."""

RESAMPLES = 200

# The tables show only a median over replicates, so each replicate can be rougher.
RESAMPLES_PER_REPLICATE = 50
