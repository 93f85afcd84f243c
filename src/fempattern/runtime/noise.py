"""Random numbers that are hashes of their labels, and so the same in any order and on any rank."""

import hashlib

import numpy as np

from fempattern.runtime.arrays import Floats, Integers


def uniform_noise(labels: Integers, stream: str) -> Floats:
    """Uniform on [-1, 1), by SplitMix64."""
    start = np.uint64(int.from_bytes(hashlib.sha256(stream.encode()).digest()[:8]))
    bits = start + labels.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(multiplier)
    return ((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-52 - 1


def normal_noise(labels: Integers, stream: str) -> Floats:
    from scipy.special import ndtri  # slow to import

    return ndtri((uniform_noise(labels, stream) + 1) / 2 + 2.0**-55)
