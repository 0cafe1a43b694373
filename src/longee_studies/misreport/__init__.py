"""Misreported outcomes: the paper by Li et al. on mean-corrected GEE."""
