"""From a case's [domain] to its landscape."""

from fempattern.case.case import Case
from fempattern.case.domain import MAX_NODES, Disk, Domain, Interval, MeshFile, Rectangle
from fempattern.errors import suggest
from fempattern.landscape import shapes
from fempattern.landscape.geometry import refine
from fempattern.landscape.landscape import WHOLE, Landscape, LandscapeError


def build_landscape(case: Case) -> Landscape:
    """The case's landscape, which must have every patch that the case names."""
    if case.domain is None:
        example = 'domain = { shape = "interval", bounds = [0, 100], cells = 400 }'
        raise case.document.error(["domain"], f"the case has no landscape. Add one, such as {example}.")
    try:
        landscape = _build(case.domain)
    except LandscapeError as error:
        raise case.document.error(["domain", error.key], str(error)) from None
    for name in case.patches:
        if name not in landscape.patches:
            by_number = {str(tag): known for known, tag in landscape.patches.items()}
            remedy = suggest(by_number.get(name, name), landscape.patches)
            if list(landscape.patches) == [WHOLE]:
                remedy = "It has no tagged patches: use a tagged mesh, or remove this table."
            raise case.document.error(["patches", name], f"the landscape has no such patch. {remedy}")
    return landscape


def _build(domain: Domain) -> Landscape:
    match domain:
        case Interval():
            return shapes.interval(domain)
        case Rectangle():
            return shapes.rectangle(domain)
        case Disk():
            return shapes.disk(domain)
        case MeshFile():
            from fempattern.landscape.mesh_file import read_mesh  # meshio is slow to import

            return _refined(read_mesh(domain), domain.refine)


def _refined(landscape: Landscape, times: int) -> Landscape:
    if len(landscape.points) * 2 ** min(landscape.dimension * times, 64) > MAX_NODES:
        raise LandscapeError(f"that makes over {MAX_NODES:,} nodes. Refine fewer times.", "refine")
    for _ in range(times):
        landscape = refine(landscape)
    return landscape
