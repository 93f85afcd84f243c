"""A layer of polygons as land cover."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fempattern.case.domain import MapFile
from fempattern.landscape.gis.cover import Cover, merge_classes
from fempattern.landscape.gis.crop import StudyArea, outside
from fempattern.landscape.gis.layers import POLYGONS, UNCLASSIFIED, ShapeLayer, read_layer
from fempattern.landscape.gis.projection import chosen_crs
from fempattern.landscape.landscape import WHOLE, LandscapeError, MissingAttribute
from fempattern.runtime.arrays import Floats, Integers

_USUAL_ATTRIBUTES = ("habitat", "patch", "class", "landcover", "land_cover", "cover")
_BOOKKEEPING = re.compile(r"(object|f|g|u|ogc_f)?_?id|(shape_)?(area|leng(th)?|perimeter)", re.IGNORECASE)


def read_polygons(
    files: list[Path], domain: MapFile, area: StudyArea | None, attributes: Sequence[str], notes: list[str]
) -> Cover:
    """`files` are the domain's, or those that it holds."""
    window = (lambda crs: area.within(chosen_crs(crs, domain.crs))) if area else None
    layer = read_layer(files, domain.layer, POLYGONS, window)
    if layer.lacks_dbf:
        notes.append("The shapefile has no .dbf file, which holds its classes, so the whole map is one patch.")
    if layer.has_bad_prj and domain.crs is None:
        raise LandscapeError("its .prj file is cut short or corrupt. Copy it again, or give the case a 'crs'.")
    is_missed = area and not len(layer.shapes)
    chosen: Integers = np.flatnonzero([] if is_missed else layer.selected(domain.select, in_part=area is not None))
    shapes = layer.shapes[chosen]
    if area:
        shapes, sources = area.clip(shapes, crs := chosen_crs(layer.crs, domain.crs), notes)
        if not len(chosen := chosen[sources]):
            raise outside(layer.bounds, crs)
    fields = [name for name in layer.table if name.lower() not in map(str.lower, attributes)]
    attribute = domain.attribute or _guess_attribute(fields, len(set(chosen)), notes)
    if attribute is None and domain.classes:
        raise LandscapeError(
            f"it needs the field that holds the codes. Give an 'attribute': {', '.join(layer.table)}.", "classes"
        )
    labels = layer.labels(attribute, "attribute") if attribute else [WHOLE] * len(layer.shapes)
    codes = np.array(labels)[chosen].tolist()
    if blank := codes.count(UNCLASSIFIED):
        notes.append(f"{blank} features have no {attribute}. They form the patch '{UNCLASSIFIED}'.")
    numbers = {name: _numbers(layer, name, chosen) for name in attributes}
    return Cover(shapes, merge_classes(codes, domain.classes, notes), layer.crs, numbers)


def _numbers(layer: ShapeLayer, name: str, chosen: Integers) -> Floats:
    """NaN where a feature has none. Some formats hold every field as text."""

    def number(value: Any) -> float:
        try:
            return np.nan if value in (None, "", "NA") else float(value)
        except (TypeError, ValueError):
            raise MissingAttribute(name, f"that field has '{str(value)[:40]}'. Name one of numbers.") from None

    try:
        values = layer.values(name, "file")
    except LandscapeError as error:
        raise MissingAttribute(name, str(error)) from None
    return np.array([number(values[k]) for k in chosen])


def _guess_attribute(table: list[str], count: int, notes: list[str]) -> str | None:
    fields = [name for name in table if not _BOOKKEEPING.fullmatch(name)]
    usual = [name for wanted in _USUAL_ATTRIBUTES for name in fields if name.lower() == wanted]
    if usual:
        return usual[0]
    if count == 1 or not fields:
        return None
    if len(fields) == 1:
        return fields[0]
    notes.append(f"The whole map is one patch. To tell habitats apart, give an 'attribute': {', '.join(fields)}.")
    return None
