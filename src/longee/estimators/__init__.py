"""A package for each estimator, and two for what they share."""
