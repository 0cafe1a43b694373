"""A plan's analyses, run on simulated trials."""
