"""Ordinal and nominal responses."""
