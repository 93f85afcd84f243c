"""A run's final.png, drawn with Pillow. With Matplotlib, a small run would take 1.5 times as long."""

import math
import textwrap
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from fempattern.landscape.landscape import Landscape, bounding_box
from fempattern.landscape.pixels import pixels_across
from fempattern.plot.scales import (
    LINE_COLOURS,
    MAX_PANELS,
    border_opacity,
    colour_range,
    drawable,
    one_line,
    scale_length,
)
from fempattern.results.storage import Frame
from fempattern.runtime.arrays import Floats

_SIDE, _PROFILE = 400, (720, 170)
_MARGIN, _KEY, _LINE = 30, 120, 20
"""In pixels: around a panel, beside it for its values, and for a line of text."""
_VIRIDIS = np.frombuffer(bytes.fromhex("440154 472d7b 3b528b 2c728e 21918c 28ae80 5ec962 addc30 fde725"), np.uint8)


def write_preview(path: Path, landscape: Landscape, frame: Frame, title: str) -> None:
    draw = _profile if landscape.points.shape[1] == 1 else _map
    shown = list(frame.species.items())[:MAX_PANELS]
    panels = [draw(landscape, *drawable(values, one_line(name))) for name, values in shown]
    width, height = panels[0].size
    columns = 1 if width > 2 * height else len(panels) if len(panels) <= 3 else math.ceil(math.sqrt(len(panels)))
    words = ", ".join(filter(None, [one_line(title), f"t\u00a0=\u00a0{frame.time:.8g}"]))
    heading = textwrap.wrap(words, columns * width // 9, max_lines=3)
    top = _LINE * len(heading) + 10
    sheet = Image.new("RGB", (columns * width, top + math.ceil(len(panels) / columns) * height), "white")
    ImageDraw.Draw(sheet).text((_MARGIN, 10), "\n".join(heading), "black", _font(16))
    for number, panel in enumerate(panels):
        sheet.paste(panel, (number % columns * width, top + number // columns * height))
    sheet.save(path, "png", compress_level=2)


def _map(landscape: Landscape, values: Floats, name: str) -> Image.Image:
    low, high = colour_range(float(values.min()), float(values.max()))
    shares, span = (values - low) / (high - low), np.ptp(box := bounding_box(landscape.points), axis=0)
    zoom = _SIDE / span.max()
    places = _MARGIN + (landscape.points - [box[0, 0], box[1, 1]]) * [zoom, -zoom]
    height = max(round(span[1] * zoom), 4 * _LINE)
    panel, pen = _panel(_SIDE, height, name, low, high)
    if landscape.dimension == 1:
        colours = _colours(shares[landscape.cells].mean(axis=1)).tolist()
        for ends, colour in zip(places[landscape.cells].reshape(-1, 4).tolist(), colours, strict=True):
            pen.line(ends, tuple(colour), 4)
    else:
        panel.paste(Image.fromarray(_colours(pixels_across(landscape, _SIDE)(shares))), (_MARGIN, _MARGIN))
        opacity = round(255 * border_opacity(landscape, 1 / _SIDE))
        strokes: list[Any] = [(landscape.borders, (255, 255, 255, opacity))] * bool(opacity)
        strokes += [(landscape.outline, "#262626"), *zip(landscape.lines.values(), cycle(LINE_COLOURS))]
        # On a sheet of their own, so that the ends of faint strokes do not add up.
        ink = ImageDraw.Draw(sheet := Image.new("RGBA", panel.size))
        for facets, shade in strokes:
            for ends in places[facets].reshape(-1, 4).tolist():
                ink.line(ends, shade)
        panel.paste(sheet, mask=sheet)
    key = _colours(np.linspace(1, 0, height)[:, None].repeat(12, axis=1))
    panel.paste(Image.fromarray(key), (_MARGIN + _SIDE + 8, _MARGIN))
    length, label = scale_length(landscape)
    right, level = _MARGIN + length * zoom, _MARGIN + height + 14
    pen.line([_MARGIN, level, right, level], "black", 3)
    pen.text((right + 6, level), label, "black", _font(13), "lm")
    return panel


def _profile(landscape: Landscape, values: Floats, name: str) -> Image.Image:
    (width, height), x = _PROFILE, landscape.points[:, 0]
    low, high = colour_range(float(values.min()), float(values.max()))
    panel, pen = _panel(width, height, name, low, high)
    places = _MARGIN + np.column_stack([(x - x.min()) / np.ptp(x) * width, (high - values) / (high - low) * height])
    for border in places[landscape.borders[:, 0], 0].tolist():
        pen.line([border, _MARGIN, border, _MARGIN + height], "#dddddd")
    pen.rectangle([_MARGIN, _MARGIN, _MARGIN + width, _MARGIN + height], outline="#999999")
    for ends in np.unique(places[landscape.cells].reshape(-1, 4).round(), axis=0).tolist():
        pen.line(ends, "#1f77b4", 2)
    for share, anchor in ((0, "la"), (0.5, "ma"), (1, "ra")):
        label = f"x = {x.min() + share * np.ptp(x):.6g}"
        pen.text((_MARGIN + share * width, _MARGIN + height + 5), label, "black", _font(13), anchor)
    return panel


def _panel(width: int, height: int, name: str, low: float, high: float) -> tuple[Image.Image, ImageDraw.ImageDraw]:
    """With its name above, and its range of values to the right."""
    panel = Image.new("RGB", (_MARGIN + width + _KEY, height + 2 * _MARGIN), "white")
    pen = ImageDraw.Draw(panel)
    pen.text((_MARGIN, _MARGIN - 6), name, "black", _font(15), "ld")
    digits = 3 + max(0, math.floor(math.log10(max(-low, high) / (high - low))))
    for share in (0, 0.5, 1):
        label = f"{high - share * (high - low):.{digits}g}"
        pen.text((_MARGIN + width + 25, _MARGIN + share * height), label, "black", _font(13), "lm")
    return panel, pen


def _colours(shares: Floats) -> np.ndarray:
    """NaN is white."""
    knots = _VIRIDIS.reshape(-1, 3)
    table = [np.interp(np.linspace(0, len(knots) - 1, 255), np.arange(len(knots)), channel) for channel in knots.T]
    palette = np.vstack([np.transpose(table), [255] * 3]).round().astype(np.uint8)
    return palette[np.where(np.isnan(shares), 255, 254 * shares.clip(0, 1) + 0.5).astype(np.uint8)]


@cache
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """Matplotlib's or the system's copy of DejaVu, since Pillow's own font has no Greek."""
    spec = find_spec("matplotlib")
    for folder in [*((spec and spec.submodule_search_locations) or ()), ""]:
        with suppress(OSError):
            return ImageFont.truetype(Path(folder, "mpl-data/fonts/ttf" if folder else "", "DejaVuSans.ttf"), size)
    return ImageFont.load_default(size)
