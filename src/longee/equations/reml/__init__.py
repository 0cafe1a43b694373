"""Restricted maximum likelihood for a linear mean, and the small-sample inference that follows."""
