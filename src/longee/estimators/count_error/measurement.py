"""Moved. This stays until the studies import from the new place."""

from longee.corrections.measurement import *  # noqa: F403
