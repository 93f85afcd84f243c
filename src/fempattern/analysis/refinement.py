"""The keys of [domain] that make a case's mesh finer or coarser, or change its degree."""

import math
from typing import Any

import numpy as np

from fempattern.analysis.problem import Problem
from fempattern.case.domain import Disk, IntervalDomain, MeshFile, Rectangle, Tiles, nodes_per_cell, resolution_unit
from fempattern.landscape.geometry import without_inner_nodes
from fempattern.landscape.landscape import measures
from fempattern.landscape.shapes import MIN_DISK_SIDES, divisions
from fempattern.runtime.parallel import from_root


class Refinement:
    """A mesh's fineness is the case's resolution over its own."""

    def __init__(self, problem: Problem) -> None:
        domain, self._graph = problem.system.equations.case.domain, problem.system.space.graph
        assert domain is not None
        self._domain = domain
        self.nested = isinstance(domain, IntervalDomain | Tiles | MeshFile) or bool(getattr(domain, "cells", None))
        """Whether a mesh twice as fine keeps every node."""

        def usual_side() -> float:
            assert problem.dofmap is not None
            mesh = without_inner_nodes(problem.dofmap.landscape)
            return float(f"{np.median(measures(mesh.points, mesh.cells[:, :2])):.3g}")

        match domain:
            case IntervalDomain(bounds=(low, high)):
                resolution = (high - low) / (domain.cells or divisions(high - low, domain.resolution))
            case Rectangle() if domain.cells:
                resolution = float(np.max(np.ptp(domain.bounds, axis=1) / domain.cells))
            case Tiles():
                resolution = max(part.width / divisions(part.width, domain.resolution) for part in domain.tile)
            case Disk():
                resolution = min(domain.resolution, math.tau * domain.radius / MIN_DISK_SIDES)
            case Rectangle() if domain.resolution:
                resolution = min(domain.resolution, float(np.ptp(domain.bounds, axis=1).max()))
            case _ if given := getattr(domain, "resolution", None):
                resolution = given * resolution_unit(domain)
            case _:
                resolution = from_root(problem.system.comm, usual_side)
        self.resolution = resolution
        """The case's, in the landscape's units."""

    def keys(self, fineness: float, degree: int) -> tuple[dict[str, Any], float]:
        """Those of a mesh that is at least about so fine, and how fine it is."""
        domain, keys = self._domain, dict[str, Any]()
        match domain:
            case MeshFile():
                keys["domain.refine"] = times = max(domain.refine + math.ceil(math.log2(fineness) - 1e-9), 0)
                fineness = 2.0 ** (times - domain.refine)
            case IntervalDomain(bounds=(low, high)):
                keys["domain.cells"] = max(divisions(high - low, self.resolution / fineness), 2)
            case Rectangle() if domain.cells:
                keys["domain.cells"] = [divisions(count * fineness, 1) for count in domain.cells]
            case _:
                # Rounded up, so that a length which it divided is still divided into as many cells.
                wanted = self.resolution / fineness / resolution_unit(domain)
                unit = 10.0 ** (math.floor(math.log10(wanted)) - 3)
                keys["domain.resolution"] = float(f"{math.ceil(wanted / unit - 1e-9) * unit:.4g}")
                if finest := getattr(domain, "finest", None):
                    keys["domain.finest"] = float(f"{finest / fineness:.4g}")
        keys = {} if fineness == 1 else keys
        return keys | ({} if degree == domain.degree else {"domain.degree": degree}), fineness

    def nodes(self, fineness: float, degree: int) -> float:
        """About how many that mesh would have."""
        graph, regular = self._graph, bool(getattr(self._domain, "cells", None))
        more, own = (nodes_per_cell(each, graph.dimension, regular) for each in (degree, graph.degree))
        return graph.layout.size * fineness**graph.dimension * more / own
