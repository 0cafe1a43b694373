"""Dropout: the paper on mean-covariance structures in GEE with dropouts."""
