"""What `gee` and `ipw_gee` share: one equation for numbers and one for categories."""
