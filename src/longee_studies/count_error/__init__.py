"""Counts with covariate error: the paper by Oyet."""
