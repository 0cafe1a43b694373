"""Families, links, correlations, the marginal and categorical equations, and stacking."""
