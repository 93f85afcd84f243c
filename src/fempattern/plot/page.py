"""Builds a self-contained HTML page. It is built as a tree, so users' words can only ever be text."""

import base64
import hashlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, tostring

from fempattern.plot.typesetting import equations, inline
from fempattern.results.blocks import Block, present
from fempattern.results.folder import REPORT_MARK

type Content = Element | str


def tag(name: str, /, *content: Content, **attributes: str) -> Element:
    """An attribute's name has - for _, and may end in one, as `class_` does."""
    element = Element(name, {key.rstrip("_").replace("_", "-"): value for key, value in attributes.items()})
    for part in content:
        if isinstance(part, Element):
            element.append(part)
        elif len(element):
            element[-1].tail = (element[-1].tail or "") + part
        else:
            element.text = (element.text or "") + part
    return element


def as_html(element: Element) -> str:
    return tostring(element, encoding="unicode", method="html")


def prose(blocks: Iterable[Block]) -> list[Element]:
    parts = []
    for block in present(blocks):
        parts.append(tag("p", block) if isinstance(block, str) else grid(block.heading, block.rows))
        if not isinstance(block, str) and block.omitted:
            parts.append(tag("p", f"and {block.omitted:,} more", class_="aside"))
    return parts


def grid(heading: Sequence[str], rows: Iterable[Iterable[Content]]) -> Element:
    head = [tag("thead", tag("tr", *(tag("th", name) for name in heading)))] if heading else []
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", *head, body), class_="wide")


def image(png: bytes, description: str, **attributes: str) -> Element:
    return tag("img", src=f"data:image/png;base64,{base64.b64encode(png).decode()}", alt=description, **attributes)


def figure(png: bytes, caption: str) -> Element:
    return tag("figure", image(png, caption), tag("figcaption", caption))


def slider(stills: Sequence[bytes], times: Sequence[float]) -> Element:
    last = len(stills) - 1
    frames = [image(png, f"t = {t:.8g}", hidden="") for png, t in zip(stills, times, strict=True)]
    del frames[last].attrib["hidden"]
    knob = tag("input", type="range", min="0", max=str(last), value=str(last), aria_label="time")
    controls = tag(
        "div", tag("button", "Play", type="button"), knob, tag("output", f"t = {times[last]:.8g}"), class_="controls"
    )
    return tag("figure", *frames, controls, id="movie")


def model(case: Mapping[str, Any]) -> list[Element]:
    """The equations, and a table of parameters with a column for each patch that changes any."""

    def value(source: Any) -> Content:
        return _described(source) if isinstance(source, dict) else "" if source is None else inline(source)

    patches = case.get("patches", {})
    rows = [
        [inline(name), value(source), *(value(own.get(name)) for own in patches.values())]
        for name, source in case.get("parameters", {}).items()
    ]
    return [
        *section("Equations", *(tag("div", line, class_="wide") for line in equations(case))),
        *section("Parameters", *[grid(["name", "value", *(f"in {name}" for name in patches)], rows)] * bool(rows)),
    ]


def _described(source: Any) -> str:
    """A source of data, with files by their names alone."""
    if isinstance(source, dict):
        return ", ".join(f"{key} {_described(value)}" for key, value in source.items())
    if isinstance(source, list):
        return f"({', '.join(map(_described, source if len(source) < 5 else [*source[:2], '...', source[-1]]))})"
    return Path(source).name if isinstance(source, str) and Path(source).is_absolute() else str(source)


def section(heading: str, *content: Element) -> list[Element]:
    """Nothing, if it would be empty."""
    return [tag("section", tag("h2", heading), *content)] if content else []


def page(title: str, *sections: Element) -> str:
    style, script = (Path(__file__).with_suffix(ending).read_text(encoding="utf-8") for ending in (".css", ".js"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("link", rel="icon", href="data:,"),
        tag("title", title),
        tag("style", style),
    )
    body = tag("body", tag("main", tag("h1", title), *sections), tag("script", script))
    return f"{REPORT_MARK}\n{as_html(tag('html', head, body, lang='en'))}\n"
