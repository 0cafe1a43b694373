"""The mean and the covariance together."""
