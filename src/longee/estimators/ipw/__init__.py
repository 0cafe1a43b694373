"""Inverse-probability-weighted GEE."""
