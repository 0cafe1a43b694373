"""Random streams that depend on the seed and on a name, and on nothing else."""

import hashlib

import numpy as np


def stream(seed: int, name: str, number: int | None = None) -> np.random.Generator:
    """The stream for a named thing, such as a scenario, or for its replicate with this number."""
    words = np.frombuffer(hashlib.sha256(name.encode()).digest()[:16], "<u4").tolist()
    key = (*words, 0) if number is None else (*words, 1, number)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
