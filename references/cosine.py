"""Reaction and diffusion on a line or a square with no flux, by cosine series; and the measures of what forms."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numerics import Array, peak
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.fft import dctn, idctn


class Series:
    """Fields have a row for each species, with values at the centres of the cells."""

    def __init__(self, side: float, modes: int, dimension: int) -> None:
        self.axes, self.modes = tuple(range(-dimension, 0)), modes
        self.x = (np.arange(modes) + 0.5) * side / modes
        self.k = np.sqrt(sum(k**2 for k in np.ix_(*[np.pi / side * np.arange(modes)] * dimension)))

    def forward(self, u: ArrayLike) -> Array:
        return dctn(np.asarray(u), axes=self.axes, norm="forward")

    def back(self, c: Array, points: int | None = None) -> Array:
        return idctn(c, s=[points or self.modes] * len(self.axes), axes=self.axes, norm="forward")

    def noisy(self, levels: ArrayLike, amplitudes: ArrayLike, cells: int, seed: int) -> Array:
        """With uniform noise, drawn on so many cells a side."""
        noise = np.random.default_rng(seed).uniform(-1, 1, (*[cells] * len(self.axes), len(levels)))
        return self.back(self.forward((levels + noise * amplitudes).T))

    def stepper(
        self, reaction: Callable[[Array], ArrayLike], diffusion: ArrayLike, time: float, steps: int
    ) -> Callable:
        """Advances a field by that time, with the ETDRK4 of Cox and Matthews (2002).

        Its weights are means over a circle, as in Kassam and Trefethen (2005).
        """
        h = time / steps
        rate = -h * np.multiply.outer(diffusion, self.k**2)
        z = rate[..., None] + np.exp(1j * np.pi * (np.arange(12) + 0.5) / 12)
        e, whole, half = np.exp(z), np.exp(rate), np.exp(rate / 2)
        cubes = -4 - z + e * (4 - 3 * z + z**2), 4 + 2 * z + 2 * e * (z - 2), -4 - 3 * z - z**2 + e * (4 - z)
        q, first, middle, last = (h * np.mean(w / z**3, axis=-1).real for w in (z**2 * (np.exp(z / 2) - 1), *cubes))

        def f(c: Array) -> Array:
            return self.forward(reaction(self.back(c)))

        def advance(u: Array) -> Array:
            c = self.forward(u)
            for _ in range(steps):
                a = half * c + q * (fc := f(c))
                fb = f(half * c + q * (fa := f(a)))
                c = whole * c + first * fc + middle * (fa + fb) + last * f(half * a + q * (2 * fb - fc))
            return self.back(c)

        return advance

    def measure(self, field: Array) -> "Measures":
        c = self.forward(field)
        power = (c**2 * np.prod(np.where(np.indices(c.shape) > 0, 2, 1), axis=0))[self.k > 0]
        logs = np.log(self.k[self.k > 0])
        around = logs[power.argmax()]
        _, top = peak(lambda at: power @ np.exp(-(((logs - at) / 0.12) ** 2) / 2), around - 0.6, around + 0.6)
        fine = self.back(c, self.modes * (2 if field.ndim == 2 else 64))
        return Measures(fine.min(), fine.max(), fine.mean(), np.exp(top), *_kind(fine) if field.ndim == 2 else ())


class Measures(NamedTuple):
    low: float
    high: float
    mean: float
    k: float
    spots: float = 0
    holes: float = 0
    kind: str = ""


def ensemble(found: Sequence[Measures]) -> Measures:
    """The median of each number, and the commonest kind. It prints their ranges, which the checks' bounds rest on."""
    *numbers, kinds = zip(*found, strict=True)
    ranges = (
        f"{name} {min(part):.4g} to {max(part):.4g}" for name, part in zip(Measures._fields, numbers, strict=False)
    )
    print(f"  over {len(found)} seeds: {', '.join(ranges)}; {', '.join(kinds)}")
    return Measures(*np.median(numbers, axis=1), max(kinds, key=kinds.count))


def _kind(field: Array) -> tuple[int, int, str]:
    """By the shares in docs/methods.md. Here a region is round if it fills its ellipse of inertia, and that is."""
    middle = (field.min() + field.max()) / 2
    cut = (np.quantile(field[field <= middle], 0.1) + np.quantile(field[field >= middle], 0.9)) / 2
    (spots, spotted), (holes, holed) = _round(field > cut), _round(field <= cut)
    most = max(spotted, holed)
    return (
        spots,
        holes,
        "stripes" if most < 0.25 else "mixed" if most < 0.75 else "spots" if spotted > holed else "holes",
    )


def _round(inside: Array) -> tuple[int, float]:
    """Their number, and their share of the border. A shore is a mirror."""
    n = len(inside)
    regions, _ = ndimage.label(np.pad(inside, n, "symmetric"))
    seen, boxes = regions[n:-n, n:-n], ndimage.find_objects(regions)
    borders = np.bincount(seen[inside & ~ndimage.binary_erosion(inside, border_value=1)], minlength=len(boxes) + 1)
    lengths = []
    for number in np.flatnonzero(borders):
        pixels = np.argwhere(regions[boxes[number - 1]] == number)
        short, long = np.sqrt(np.linalg.eigvalsh(np.cov(pixels.T, bias=True)) + 1 / 12)
        lengths += [borders[number]] * int(long < 2.75 * short and len(pixels) > 0.9 * 4 * np.pi * short * long)
    return len(lengths), sum(lengths) / borders.sum()
