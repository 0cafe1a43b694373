"""Figures, from a result's tables."""
