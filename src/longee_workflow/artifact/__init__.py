"""The peer-review artifact: packing it, and verifying it."""
