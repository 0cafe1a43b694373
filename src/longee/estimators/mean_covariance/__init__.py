"""The joint model of the mean and the covariance."""
