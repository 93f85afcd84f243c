"""A picture of a state, its leading modes and their eigenvalues."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fempattern.arrays import Complexes, Floats
from fempattern.landscape.landscape import Landscape
from fempattern.plot.frame import draw_field
from fempattern.plot.style import add_title
from fempattern.results.findings import Modes

_SHOWN = 4


def draw_modes(landscape: Landscape, found: Modes, state: Floats, shapes: Sequence[Complexes]) -> Figure:
    """`state` and each shape have a row for each species, at the landscape's points."""
    names = list(found.state.species)
    figure = Figure(figsize=(14, 7), dpi=130, layout="constrained")
    _spectrum(figure.add_subplot(2, 3, 1), found)
    shown = next((k for k, name in enumerate(names) if name not in found.absent), 0)
    draw_field(figure.add_subplot(2, 3, 2, title="the state"), landscape, state[shown], names[shown])
    # The second of a complex pair has the same real part as the first.
    distinct = [k for k, value in enumerate(found.eigenvalues) if value.imag >= 0][:_SHOWN]
    for place, k in enumerate(distinct, start=3):
        row, value = names.index(found.leaders[k]) if found.leaders[k] in names else 0, found.eigenvalues[k]
        title = f"mode {k + 1}: {value.real:.4g}" + (f" ± {value.imag:.4g}i" if value.imag else "")
        draw_field(
            figure.add_subplot(2, 3, place, title=title), landscape, shapes[k][row].real, names[row], signed=True
        )
    add_title(figure, found.title)
    return figure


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
