"""A bifurcation diagram, with its stable parts bold."""

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from fempattern.plot.style import Picture, add_title
from fempattern.results.diagram import Diagram

_MARKERS = {"branch": "o", "fold": "v", "hopf": "s", "flip": "D", "torus": "^", "sideband": "P", "mark": "x"}
_MOST_MARKED = 80


def draw_diagram(diagram: Diagram, species: str) -> Picture:
    figure = Picture(13, 5.6)
    colours, crowded = colormaps["tab10"], len(diagram.points) > _MOST_MARKED
    patterned = any(np.any(b.columns[f"{species}_max"] != b.columns[f"{species}_min"]) for b in diagram.branches)
    shown = ["max", "mean"] if patterned else ["mean"]
    for axes, statistic in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        thin, count = [], 0
        for branch in diagram.branches:
            line = np.column_stack([next(iter(branch.columns.values())), branch.columns[f"{species}_{statistic}"]])
            thin.append(line)
            stable, kinds = branch.columns["stable"] == 1, np.array(branch.kinds)
            if stable.any():
                colour, count = colours(count % colours.N) if branch.id else "black", count + bool(branch.id)
                axes.plot(*np.where(stable, line.T, np.nan), color=colour, linewidth=2.6, zorder=3)
            for kind, marker in _MARKERS.items():
                marked = (kinds == kind) & (stable | (not crowded))
                style = {"markersize": 2.5 if crowded else 5, "markerfacecolor": "white", "markeredgewidth": 0.7}
                if marked.any():
                    axes.plot(*line[marked].T, marker, color="black", zorder=4, **style)
        axes.add_collection(
            LineCollection(thin, colors="0.7" if crowded else "0.4", linewidths=0.3 if crowded else 0.8)
        )
        axes.autoscale()
        axes.set_xscale("log" if diagram.logarithmic and diagram.range[0] > 0 else "linear")
        axes.set_xlim(*diagram.range)
        axes.set_xlabel(diagram.parameter, parse_math=False)
        axes.set_ylabel(f"{statistic} of {species}" if patterned else species)
    keys = [
        Line2D([], [], color="black", linewidth=2.6, label="stable"),
        Line2D([], [], color="0.4", linewidth=0.8, label="unstable"),
    ]
    for kind in sorted({point.kind for point in diagram.points}):
        keys.append(
            Line2D([], [], linestyle="", marker=_MARKERS[kind], color="black", markerfacecolor="white", label=kind)
        )
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    add_title(figure, diagram.title)
    return figure
