"""The sandwich, degrees of freedom, resampling, Rubin's rules and checks."""
