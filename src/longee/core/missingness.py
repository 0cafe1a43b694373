"""Moved. This stays until the studies import from the new place."""

from longee.corrections.weights import *  # noqa: F403
