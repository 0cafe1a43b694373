"""What the fits and the claims about them both need to know."""

RESAMPLES = 200
