"""Simulators for the designs that the estimators address. All data from here is synthetic."""

from longee.simulate.missing import missing_responses

__all__ = ["missing_responses"]
