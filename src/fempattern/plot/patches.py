"""Pictures of a landscape's patches, as cells or as a patch network, and what all maps share."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fempattern.landscape.landscape import Landscape, bounding_box
from fempattern.landscape.network import Network
from fempattern.plot.scales import LINE_COLOURS, border_opacity, colour_range, drawable, scale_length
from fempattern.plot.style import Picture, add_title, literal
from fempattern.results.storage import Frame
from fempattern.runtime.arrays import Integers

_MAX_LEGEND = 40
_MAX_DRAWN_CELLS = 12_000
_BORDER_WIDTH, _MAP_WIDTH = 0.6, 330
"""In points."""
_MARKERS = "osD^vP"


def draw_patches(landscape: Landscape) -> Picture:
    count = len(landscape.patches)
    pairs = colormaps["tab20"](np.r_[0:20:2, 1:20:2])
    colours = np.resize(np.vstack([pairs, colormaps["tab20b"](np.arange(20))]), (count, 4))
    points = np.pad(landscape.points, [(0, 0), (0, 2 - landscape.points.shape[1])])
    width, height = np.ptp(points, axis=0)
    figure = Picture(9, 1 + 7 * np.clip(height / (width or height), 0.1, 1.2), "compressed")
    axes, shapes, shades = figure.add_subplot(), list(points[landscape.cells]), colours[landscape.cell_patches]
    lines = {}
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
                rasterized=fine,  # as shapes, they would be most of a report's time
            )
        )
        lines = draw_borders(axes, landscape, "0.15")
    label_map(axes, landscape)
    if height == 0:
        axes.set(aspect="auto", yticks=[], ylabel="")
    else:
        add_scale(axes, landscape)
    keys = [Patch(color=colour) for colour in colours[:_MAX_LEGEND]]
    axes.legend(
        [*keys, *lines.values()],
        [*list(map(literal, landscape.patches))[:_MAX_LEGEND], *lines],
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        ncols=1 + len(keys) // 16,
    )
    return figure


def draw_network(mesh: Landscape, frame: Frame, names: Sequence[str], title: str) -> Picture:
    """A periodic row is drawn as a ring. Each kind of patch has its own marker, if there are few."""
    assert mesh.origins is not None
    whole = replace(mesh, points=mesh.points[: mesh.origins.max() + 1], cells=mesh.origins[mesh.cells], origins=None)
    network, names = Network(whole), names[:3]
    places, links = network.centres, np.unique(network.nodes[network.crossings().cells], axis=0)
    row, ring = places.shape[1] == 1, places.shape[1] == 1 and whole.images is not None
    if ring:
        # Each node is placed by one of its cells, since one of them may straddle the seam.
        first = np.unique(network.nodes, return_index=True)[1]
        angles = 2 * np.pi * np.argsort(np.argsort(network.cell_centres[first, 0])) / len(places)
        places = np.column_stack([np.sin(angles), np.cos(angles)])
    places, strip = np.pad(places, [(0, 0), (0, 2 - places.shape[1])]), row and not ring
    width, height = np.ptp(places, axis=0)
    aspect = float(np.clip(height / (width or 1), 0.3, 1.4))
    figure = Picture(9, 1 + 1.6 * len(names)) if strip else Picture(5.8 * len(names), 1.3 + 4.3 * aspect, "compressed")
    kinds = np.zeros(len(places), dtype=np.int64)
    kinds[network.nodes] = whole.cell_patches * (len(whole.patches) <= len(_MARKERS))
    sizes = min(500, 15_000 / len(places)) * np.clip(network.measures / network.measures.mean(), 0.15, 4)
    for axes, name in zip(
        figure.subplots(*(len(names), 1) if strip else (1, len(names)), squeeze=False).flat, names, strict=True
    ):
        values = np.empty(len(places))
        shown, label = drawable(frame[name], name)
        values[network.nodes] = shown[mesh.cells].mean(axis=1)
        low, high = colour_range(values.min(), values.max())
        axes.add_collection(LineCollection(list(places[links]), colors="0.45", linewidths=0.7, zorder=2))
        for kind in np.unique(kinds):
            style = {"marker": _MARKERS[kind], "vmin": low, "vmax": high, "edgecolors": "0.15", "linewidths": 0.4}
            dots = axes.scatter(
                *places[kinds == kind].T, sizes[kinds == kind], values[kinds == kind], zorder=3, **style
            )
        if row:
            axes.set(xlabel="x", yticks=[], aspect="equal" if ring else "auto", frame_on=not ring)
            axes.margins(0.1)
            axes.xaxis.set_visible(not ring)
        else:
            draw_borders(axes, whole, "0.85")
            label_map(axes, whole)
        figure.colorbar(dots, ax=axes, label=label, shrink=0.7 if ring else 1)
    if 1 < len(whole.patches) <= len(_MARKERS):
        keys = [Line2D([], [], linestyle="", marker=marker, color="0.4") for marker in _MARKERS[: len(whole.patches)]]
        figure.legend(
            keys, list(map(literal, whole.patches)), loc="outside lower center", ncols=len(keys), frameon=False
        )
    add_title(figure, title, f"t = {frame.time:.8g}")
    return figure


def draw_borders(axes: Axes, landscape: Landscape, colour: str) -> dict[str, LineCollection]:
    """With the shore and the lines. It gives the lines, by the names for a legend."""

    def draw(facets: Integers, colour: str, width: float, alpha: float = 1) -> LineCollection:
        strokes = LineCollection(list(landscape.points[facets]), colors=colour, linewidths=width, alpha=alpha)
        axes.add_collection(strokes)
        return strokes

    if opacity := border_opacity(landscape, _BORDER_WIDTH / _MAP_WIDTH):
        draw(landscape.borders, colour, _BORDER_WIDTH, opacity)
    draw(landscape.outline, "0.15", 0.8 if len(landscape.outline) < 2000 else 0.4)
    lines = zip(landscape.lines.items(), cycle(LINE_COLOURS))
    drawn = {}
    for (name, facets), shade in lines:
        width = 1.2 if len(facets) < 2000 else 0.6
        draw(facets, "white", 2.2 * width, 0.8)  # so that it shows on its own colour
        drawn[literal(name)] = draw(facets, shade, width)
    return drawn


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
    """In degrees, if it is on the globe."""
    box = bounding_box(np.pad(landscape.points, [(0, 0), (0, 2 - landscape.points.shape[1])]))
    box += np.ptp(box, axis=0).max() * np.array([[-0.01], [0.01]])
    axes.set(xlim=box[:, 0], ylim=box[:, 1], aspect="equal")
    axes.spines[["top", "right"]].set_visible(False)
    if landscape.projection.crs:
        from fempattern.plot.graticule import draw_graticule  # the GIS libraries are slow to import

        if draw_graticule(axes, landscape.projection, box):
            return
    unit = f" ({landscape.projection.unit_name})" if landscape.projection.unit_name else ""
    axes.set(xlabel=f"x{unit}", ylabel=f"y{unit}")
    axes.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    axes.locator_params(nbins=6)
