"""Serially dependent counts whose covariates are measured with error."""
