"""What `mmrm` and `mixed` share: random terms, options for inference, and a likelihood's result."""
