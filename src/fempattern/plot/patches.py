"""A picture of a landscape's patches and cells."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.patches import Patch

from fempattern.landscape.landscape import Landscape
from fempattern.plot.scales import scale_length
from fempattern.plot.style import Picture, literal

_MAX_LEGEND = 40
_MAX_DRAWN_CELLS = 12_000


def draw_patches(landscape: Landscape) -> Picture:
    count = len(landscape.patches)
    pairs = colormaps["tab20"](np.r_[0:20:2, 1:20:2])
    colours = np.resize(np.vstack([pairs, colormaps["tab20b"](np.arange(20))]), (count, 4))
    points = np.pad(landscape.points, [(0, 0), (0, 2 - landscape.points.shape[1])])
    width, height = np.ptp(points, axis=0)
    figure = Picture(9, 1 + 7 * np.clip(height / (width or height), 0.1, 1.2), "compressed")
    axes, shapes, shades = figure.add_subplot(), list(points[landscape.cells]), colours[landscape.cell_patches]
    if landscape.dimension == 1:
        axes.add_collection(LineCollection(shapes, colors=shades, linewidths=8 if height == 0 else 3))
    else:
        fine = len(shapes) > _MAX_DRAWN_CELLS
        axes.add_collection(
            PolyCollection(
                shapes,
                facecolors=shades,
                edgecolors=shades if fine else (0, 0, 0, 0.3),
                linewidths=0.2,
                antialiased=not fine,
            )
        )
        draw_borders(axes, landscape, "0.15")
    axes.autoscale()
    label_map(axes, landscape)
    if height == 0:
        axes.set(aspect="auto", yticks=[], ylabel="")
    keys = [Patch(color=colour) for colour in colours[:_MAX_LEGEND]]
    axes.legend(
        keys,
        list(map(literal, landscape.patches))[:_MAX_LEGEND],
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        ncols=1 + len(keys) // 16,
    )
    return figure


def draw_borders(axes: Axes, landscape: Landscape, colour: str) -> None:
    for facets, shade in ((landscape.borders, colour), (landscape.outline, "0.15")):
        width = 0.8 if len(facets) < 2000 else 0.25
        axes.add_collection(LineCollection(list(landscape.points[facets]), colors=shade, linewidths=width))


def add_scale(axes: Axes, landscape: Landscape) -> None:
    """Above the map, where it hides nothing."""
    length, label = scale_length(landscape)
    right, along = landscape.points[:, 0].max(), axes.get_xaxis_transform()
    if np.ptp(landscape.points[:, 0]) > length:
        axes.plot(
            [right - length, right], [1.02] * 2, "k", lw=2.5, solid_capstyle="butt", transform=along, clip_on=False
        )
        axes.annotate(
            label, (right - length, 1.02), (-4, 0), along, "offset points", ha="right", va="center", size="small"
        )


def label_map(axes: Axes, landscape: Landscape) -> None:
    unit = f" ({landscape.projection.unit_name})" if landscape.projection.unit_name else ""
    axes.set(xlabel=f"x{unit}", ylabel=f"y{unit}", aspect="equal")
    axes.margins(0.01)
    axes.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    axes.locator_params(nbins=6)
    axes.spines[["top", "right"]].set_visible(False)
