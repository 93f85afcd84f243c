"""The rasters that a case's parameters read, as fields over its landscape."""

import numpy as np
from sympy import Symbol

from fempattern.case.case import Case
from fempattern.case.equations import Field
from fempattern.landscape.landscape import Landscape, LandscapeError


def raster_fields(case: Case, landscape: Landscape, notes: list[str]) -> dict[Symbol, Field]:
    """A raster need only cover the patches that use it."""
    fields: dict[Symbol, Field] = {}
    for key, raster in case.rasters.items():
        users = [tag for name, tag in landscape.patches.items() if raster in case.parameters_in(name).values()]
        if users and raster not in fields:
            from fempattern.landscape.gis.fields import read_field  # the GIS libraries are slow to import

            needed = np.unique(landscape.cells[np.isin(landscape.tags, users)])
            try:
                fields[raster] = read_field(raster.path, raster.band, landscape, needed, notes)
            except LandscapeError as error:
                raise case.document.error(key, str(error)) from None
    return fields
