"""Ranges and lengths that any picture needs, with no drawing library."""

import numpy as np

from fempattern.landscape.landscape import Landscape

MAX_PANELS = 12


def colour_range(low: float, high: float) -> tuple[float, float]:
    """Wide enough that round-off on a uniform field does not look like a pattern."""
    size = max(-low, high) or 1
    return (low, high) if high - low > 1e-9 * size else (low - 0.05 * size, high + 0.05 * size)


def scale_length(landscape: Landscape) -> tuple[float, str]:
    """A round one, of up to a quarter of the width, and its label."""
    room = float(np.ptp(landscape.points, axis=0).max()) / 4
    decade = 10.0 ** np.floor(np.log10(room))
    length = max(step for step in (1, 2, 5) if step * decade <= room * (1 + 1e-9)) * decade
    return length, f"{length:g} {landscape.projection.unit_name or ''}".strip()


def one_line(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)
