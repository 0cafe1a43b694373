"""Packing a plan's results for a referee, and verifying them."""
