"""A picture of one frame: a map or a profile for each species."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from fempattern.arrays import Floats
from fempattern.landscape.landscape import Landscape
from fempattern.plot.patches import draw_borders, label_map
from fempattern.plot.style import add_title
from fempattern.results.storage import Frame

_PANEL_INCHES = 4.6
_MAX_PANELS = 12


def draw_frame(landscape: Landscape, frame: Frame, names: Sequence[str], title: str = "") -> Figure:
    names = names[:_MAX_PANELS]
    profile = landscape.points.shape[1] == 1
    width, height = (1, 0.3) if profile else np.ptp(landscape.points, axis=0)
    aspect = float(np.clip(height / (width or height), 0.2, 1.6))
    columns = 1 if aspect < 0.4 else len(names) if len(names) <= 3 else math.ceil(math.sqrt(len(names)))
    rows, inches = math.ceil(len(names) / columns), _PANEL_INCHES * (1.6 if aspect < 0.4 else 1)
    size = (columns * (inches + 1.4), rows * (inches * aspect + 0.6) + 0.4)
    figure = Figure(figsize=size, dpi=130, layout="compressed")
    for number, name in enumerate(names, start=1):
        draw_field(figure.add_subplot(rows, columns, number), landscape, frame[name], name)
    add_title(figure, title, f"t = {frame.time:g}")
    return figure


def draw_field(axes: Axes, landscape: Landscape, values: Floats, name: str, signed: bool = False) -> None:
    """A `signed` one is coloured by its sign."""
    if landscape.points.shape[1] == 1:
        _profile(axes, landscape, values, name)
    else:
        _map(axes, landscape, values, name, signed)


def _profile(axes: Axes, landscape: Landscape, values: Floats, name: str) -> None:
    x = landscape.points[:, 0]
    # Cell by cell, since a mesh file's nodes may come in any order and with gaps.
    lines = (np.pad(v[landscape.cells], [(0, 0), (0, 1)], constant_values=np.nan).ravel() for v in (x, values))
    axes.plot(*lines, solid_capstyle="round")
    for border in x[landscape.borders[:, 0]]:
        axes.axvline(border, color="0.8", linewidth=0.6, zorder=0)
    axes.set(xlabel="x", ylabel=name, xlim=(x.min(), x.max()))
    low, high = _range(values)
    axes.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))


def _map(axes: Axes, landscape: Landscape, values: Floats, name: str, signed: bool) -> None:
    points, cells = landscape.points, landscape.cells
    if landscape.dimension == 1:
        image = axes.add_collection(LineCollection(list(points[cells]), array=values[cells].mean(axis=1), linewidths=3))
        axes.autoscale()
    else:
        image = axes.tripcolor(points[:, 0], points[:, 1], values, triangles=cells, shading="gouraud", rasterized=True)
        draw_borders(axes, landscape, "0.3" if signed else "white")
    image.set_clim(*_range(np.append(values, -values) if signed else values))
    if signed:
        image.set_cmap("coolwarm")
    label_map(axes, landscape)
    axes.figure.colorbar(image, ax=axes, label=name)


def _range(values: Floats) -> tuple[float, float]:
    """Wide enough that round-off on a uniform field does not look like a pattern."""
    low, high = float(values.min()), float(values.max())
    size = max(-low, high) or 1
    return (low, high) if high - low > 1e-9 * size else (low - 0.05 * size, high + 0.05 * size)
