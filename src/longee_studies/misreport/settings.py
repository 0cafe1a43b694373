"""Our choices in the misreporting study that its claims and its report quote."""

# The paper gives no size for its bootstrap.
RESAMPLES = 200

# The tables show only a median over replicates, so each replicate can be rougher.
RESAMPLES_PER_REPLICATE = 50

# The readings of Tables 1 and 2. The second is for MCGEE's standard errors alone.
OVERWRITING = "false reports can be flipped back"
RATES_HELD = f"{OVERWRITING}, and standard errors take the rates as known"
