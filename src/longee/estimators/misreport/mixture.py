"""Moved. This stays until the studies import from the new place."""

from longee.corrections.misreporting.mixture import *  # noqa: F403
