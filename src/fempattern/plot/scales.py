"""Ranges and lengths that any picture needs, with no drawing library."""

import math
from typing import NamedTuple

import numpy as np

from fempattern.landscape.landscape import Landscape, bounding_box, measures
from fempattern.runtime.arrays import Floats

MAX_PANELS = 12
LINE_COLOURS = ("#e8362d", "#ff9f1c", "#f15bb5", "#00bbf9", "#000000")
_INK, _FAINTEST = 0.025, 0.2


class Unit(NamedTuple):
    """The power of ten that values are drawn in. Matplotlib takes 1e-290 for 0, and VTK has single precision."""

    exponent: int

    @classmethod
    def of(cls, *values: Floats | float) -> "Unit":
        size = max(np.max(np.abs(part), initial=0, where=np.isfinite(part)) for part in values)
        return cls(0 if size == 0 or 1e-30 < size < 1e30 else math.floor(math.log10(size)))

    def scaled(self, values: Floats) -> Floats:
        """In two steps, since 1e324 is no float."""
        half = self.exponent // 2
        return values * 10.0**-half * 10.0 ** (half - self.exponent) if self.exponent else values

    def label(self, name: str) -> str:
        return f"{name} / 1e{self.exponent}" if self.exponent else name


def drawable(values: Floats, name: str) -> tuple[Floats, str]:
    """In their own unit, with a name that says so."""
    unit = Unit.of(values)
    return unit.scaled(values), unit.label(name)


def colour_range(low: float, high: float) -> tuple[float, float]:
    """Wide enough that round-off on a uniform field does not look like a pattern."""
    size = max(-low, high) or 1
    return (low, high) if high - low > 1e-9 * size else (low - 0.05 * size, high + 0.05 * size)


def scale_length(landscape: Landscape) -> tuple[float, str]:
    """A round one, of up to a quarter of the width, and its label."""
    room = float(np.ptp(bounding_box(landscape.points), axis=0).max()) / 4
    decade = 10.0 ** np.floor(np.log10(room))
    length = max(step for step in (1, 2, 5) if step * decade <= room * (1 + 1e-9)) * decade
    return length, f"{length:g} {landscape.projection.unit_name or ''}".strip()


def border_opacity(landscape: Landscape, width: float) -> float:
    """For borders drawn so wide, as a share of the map: faint where they would hide the field, and then not at all."""
    length = measures(landscape.points, landscape.borders).sum() * np.ptp(bounding_box(landscape.points), axis=0).max()
    opacity = min(_INK * landscape.cell_measures.sum() / (length * width), 1) if length else 1
    return opacity if opacity > _FAINTEST else 0


def one_line(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)
