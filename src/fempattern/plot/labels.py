"""Short texts beside the points and inside the areas that they name, clear of each other and of what is drawn."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.text import Text
from numpy.typing import NDArray

from fempattern.runtime.arrays import Flags, Floats, Integers

type Boxes = NDArray[np.object_]

_GAPS = (4.5, 9, 17, 27)
"""From a point to its label, in points. Beyond the second, a line joins them."""
_ANGLES = np.radians([90, 45, 135, 270, 315, 225, 0, 180, 22, 68, 112, 158, 202, 248, 292, 338])
_MARKER_RADIUS = 4
_CLUSTER = 16
"""Points of one kind that are closer than this share a label."""


class Label(NamedTuple):
    text: str
    places: Floats
    """A row for each point that it may stand beside, the best first."""


class Labeller:
    """It measures in points from the corner of the figure, whose layout must be settled."""

    def __init__(self, axes: Axes, lines: Sequence[Floats], markers: Floats) -> None:
        self._axes, self._scale = axes, 72 / axes.figure.dpi
        self._frame = shapely.box(*np.array(axes.bbox.extents) * self._scale)
        finite = (self._on_page(line[np.isfinite(line).all(axis=1)]) for line in lines)
        self._lines = shapely.STRtree([shapely.LineString(line) for line in finite if len(line) > 1])
        self._markers = shapely.MultiPoint(self._on_page(markers))
        self._taken = list(shapely.buffer(shapely.get_parts(self._markers), _MARKER_RADIUS))
        self._named = defaultdict[str, list[Floats]](list)

    def beside(self, label: Label) -> None:
        """It is left out if it could only cover a marker or another label."""
        anchors = self._on_page(label.places)
        if any(np.linalg.norm(anchors[0] - other) < _CLUSTER for other in self._named[label.text]):
            return
        text = self._axes.text(0, 0, label.text, fontsize=9)
        half = self._half_size(text)
        text.remove()
        place, gap, angle = (each.ravel() for each in np.meshgrid(range(len(label.places)), _GAPS, _ANGLES))
        heading = np.column_stack([np.cos(angle), np.sin(angle)])
        offsets = heading * gap[:, None] + half * np.clip(1.5 * heading, -1, 1)
        boxes = _boxes(anchors[place] + offsets, half)
        # Between two curves, it could name either.
        nearby = np.minimum(self._lines_within(boxes, _GAPS[1]), 2)
        costs = gap + 0.01 * np.arange(len(gap)) + 30 * self._crosses_line(boxes) + 4 * nearby
        # With no line to its own point, it would seem to name any marker that is nearer.
        own = shapely.distance(boxes, shapely.points(anchors[place]))
        misleads = shapely.distance(boxes, self._markers) < own - 0.1
        if not (free := self._is_free(boxes) & ((gap > _GAPS[1]) | ~misleads)).any():
            return
        best = int(np.argmin(np.where(free, costs, np.inf)))
        leader = {"arrowstyle": "-", "linewidth": 0.5, "color": "0.3", "shrinkA": 0, "shrinkB": 3}
        note = self._axes.annotate(
            label.text,
            tuple(label.places[place[best]]),
            tuple(offsets[best]),
            textcoords="offset points",
            arrowprops=leader if gap[best] > _GAPS[1] else None,
            annotation_clip=False,
        )
        note.set(fontsize=9, ha="center", va="center", zorder=7, in_layout=False)
        if self._crosses_line(boxes[[best]])[0]:
            # Only there, since a vector file holds outlined letters as shapes, which cannot be edited as text.
            note.set_path_effects([withStroke(linewidth=2, foreground="white")])
        self._taken += [boxes[best], shapely.LineString([anchors[place[best]], anchors[place[best]] + offsets[best]])]
        self._named[label.text].append(anchors[0])

    def inside(self, words: str, rings: Sequence[Floats]) -> None:
        """Where the area, an outline and its holes, has most room. It is left out if it fits nowhere."""
        outline, *holes = map(self._on_page, rings)
        area = shapely.make_valid(shapely.Polygon(outline, holes))
        text = self._axes.text(0, 0, words, fontsize=9, style="italic", color="0.2", ha="center", va="center")
        centres = np.stack(np.meshgrid(*np.linspace(area.bounds[:2], area.bounds[2:], 31).T), axis=-1).reshape(-1, 2)
        boxes = _boxes(centres, self._half_size(text) + 1)
        fits = shapely.contains(area, boxes) & self._is_free(boxes) & ~self._crosses_line(boxes)
        if not fits.any():
            text.remove()
            return
        room = shapely.distance(shapely.GeometryCollection([area.boundary, *self._lines.geometries]), boxes[fits])
        best = np.flatnonzero(fits)[np.argmax(room - 0.1 * shapely.distance(area.centroid, boxes[fits]))]
        text.set(position=self._axes.transData.inverted().transform(centres[best] / self._scale), in_layout=False)
        self._taken.append(boxes[best])

    def _on_page(self, places: Floats) -> Floats:
        return self._axes.transData.transform(places) * self._scale

    def _half_size(self, text: Text) -> Floats:
        return np.array(text.get_window_extent().size) * self._scale / 2 + [1, 0]

    def _is_free(self, boxes: Boxes) -> Flags:
        covering = shapely.STRtree(self._taken).query(boxes, "intersects")[0]
        return shapely.contains(self._frame, boxes) & ~np.isin(np.arange(len(boxes)), covering)

    def _crosses_line(self, boxes: Boxes) -> Flags:
        return self._lines_within(boxes, 1) > 0

    def _lines_within(self, boxes: Boxes, distance: float) -> Integers:
        return np.bincount(self._lines.query(boxes, "dwithin", distance)[0], minlength=len(boxes))


def _boxes(centres: Floats, half: Floats) -> Boxes:
    return shapely.box(*(centres - half).T, *(centres + half).T)
