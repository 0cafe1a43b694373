"""Fitting a plan's analyses to its data, and what is stored of them."""
