"""The immutable result: intervals, tests, predictions and diagnostics."""
