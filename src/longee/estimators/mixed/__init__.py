"""The linear mixed model, with random effects for subjects and for sites."""
