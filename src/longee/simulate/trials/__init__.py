"""The one generator of whole trials, whose defects combine."""
