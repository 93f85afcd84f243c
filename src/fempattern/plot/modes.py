"""A picture of a state, its leading modes and their eigenvalues."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from fempattern.landscape.landscape import Landscape
from fempattern.plot.frame import draw_field
from fempattern.plot.style import Picture, add_title
from fempattern.results.findings import Modes
from fempattern.runtime.arrays import Complexes, Floats

_SHOWN = 4


def draw_modes(landscape: Landscape, found: Modes, state: Floats, shapes: Sequence[Complexes]) -> Picture:
    """`state` and each shape have a row for each species, at the landscape's points."""
    names = list(found.state.species)
    figure = Picture(14, 7)
    _spectrum(figure.add_subplot(2, 3, 1), found)
    shown = next((k for k, name in enumerate(names) if name not in found.absent), 0)
    what = "the state" if found.speed is None else f"the wave, with speed {found.speed:.4g}"
    (axes := figure.add_subplot(2, 3, 2)).set_title(what, loc="left")
    draw_field(axes, landscape, state[shown], names[shown])
    # The second of a complex pair has the same real part as the first. A sideband comes without its conjugate.
    distinct = [k for k, value in enumerate(found.eigenvalues) if value.imag >= 0 or any(found.angles[k : k + 1])]
    for place, k in enumerate(distinct[:_SHOWN], start=3):
        row, axes = names.index(found.leaders[k]) if found.leaders[k] in names else 0, figure.add_subplot(2, 3, place)
        axes.set_title(_label(found, k + 1), loc="left")
        draw_field(axes, landscape, shapes[k][row].real, names[row], signed=True)
    add_title(figure, found.title)
    return figure


def draw_mode(landscape: Landscape, found: Modes, number: int, shape: Mapping[str, Complexes]) -> Picture:
    """Counting from 1."""
    line, count = landscape.points.shape[1] == 1, len(shape)
    figure = Picture(8, 0.6 + 2.2 * count) if line else Picture(5.8 * count, 4.8, "compressed")
    panels = figure.subplots(*(count, 1) if line else (1, count), squeeze=False).flat
    for axes, (name, values) in zip(panels, shape.items(), strict=True):
        draw_field(axes, landscape, values.real, name, signed=True)
    add_title(figure, found.title, _label(found, number))
    return figure


def _label(found: Modes, number: int) -> str:
    value = found.eigenvalues[number - 1]
    angle = f"\nsideband at angle {found.angles[number - 1]:.3g}" if any(found.angles[number - 1 : number]) else ""
    frequency = f" ± {abs(value.imag):.4g}i" if abs(value.imag) > 1e-12 * abs(value) else ""
    return f"mode {number}: {value.real:.4g}{frequency}{angle}"


def _spectrum(axes: Axes, found: Modes) -> None:
    values = np.array(found.multipliers or found.eigenvalues)
    if found.multipliers:
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
        axes.plot(circle.real, circle.imag, color="0.3", linewidth=0.7)
        axes.set_aspect("equal", adjustable="datalim")
    else:
        axes.axvline(0, color="0.3", linewidth=0.7)
    axes.plot(values.real, values.imag, "o", alpha=0.7)
    axes.set(title="multipliers" if found.multipliers else "eigenvalues", xlabel="real part", ylabel="imaginary part")
    axes.locator_params(axis="x", nbins=5)
