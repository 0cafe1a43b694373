"""Whether intervals cover or warn, on designs that are drawn at random."""
