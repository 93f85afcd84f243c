"""Pattern formation on real landscapes.

import fempattern as fp

result = fp.run(fp.load("stripes", K=2.6), "results/stripes")
result.plot("N")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fempattern.errors import FempatternError, InputError, SolveError, Stopped

if TYPE_CHECKING:
    from fempattern.branching import continuation
    from fempattern.case.case import Case
    from fempattern.case.catalogue import catalogue
    from fempattern.case.loading import load
    from fempattern.case.template import init
    from fempattern.diagnosis import Diagnosis, doctor
    from fempattern.eigenmodes import modes
    from fempattern.plot.album import Report
    from fempattern.problem import check, weak_form
    from fempattern.reporting import report
    from fempattern.reproduction.papers import reproduce
    from fempattern.reproduction.verdicts import Reproduction
    from fempattern.result import Result, open_result
    from fempattern.results.diagram import Diagram
    from fempattern.results.findings import Modes, Stability
    from fempattern.results.members import Sweep
    from fempattern.simulation import run
    from fempattern.solve.seasons import Season
    from fempattern.survey import mesh
    from fempattern.sweeps.sweep import sweep
    from fempattern.verdict import stability

__version__ = "0.1.0"

__all__ = [
    "Case",
    "Diagnosis",
    "Diagram",
    "FempatternError",
    "InputError",
    "Modes",
    "Report",
    "Reproduction",
    "Result",
    "Season",
    "SolveError",
    "Stability",
    "Stopped",
    "Sweep",
    "catalogue",
    "check",
    "continuation",
    "doctor",
    "init",
    "load",
    "mesh",
    "modes",
    "open_result",
    "report",
    "reproduce",
    "run",
    "stability",
    "sweep",
    "weak_form",
]

# Loaded on first use, so that --help does not wait for DOLFINx.
_HOMES = {
    "Case": "case.case",
    "Diagnosis": "diagnosis",
    "Diagram": "results.diagram",
    "Modes": "results.findings",
    "Report": "plot.album",
    "Reproduction": "reproduction.verdicts",
    "Result": "result",
    "Season": "solve.seasons",
    "Stability": "results.findings",
    "Sweep": "results.members",
    "catalogue": "case.catalogue",
    "check": "problem",
    "continuation": "branching",
    "doctor": "diagnosis",
    "init": "case.template",
    "load": "case.loading",
    "mesh": "survey",
    "modes": "eigenmodes",
    "open_result": "result",
    "report": "reporting",
    "reproduce": "reproduction.papers",
    "run": "simulation",
    "stability": "verdict",
    "sweep": "sweeps.sweep",
    "weak_form": "problem",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'fempattern' has no attribute '{name}'")
        return getattr(import_module(f"fempattern.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
