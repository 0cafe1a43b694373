"""Moved. This stays until the studies import from the new place."""

from longee.corrections.misreporting.windows import *  # noqa: F403
