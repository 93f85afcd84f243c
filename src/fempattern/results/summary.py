"""What summary.json holds."""

import json
from dataclasses import asdict, dataclass
from typing import Any, Literal

from fempattern.results.folder import FORMAT

type Status = Literal["completed", "failed", "stopped"]


@dataclass(frozen=True)
class SpeciesSummary:
    min: float
    max: float
    mean: float
    total: float
    patches: dict[str, float]
    """The mean in each patch."""
    wavenumber: float
    """Angular; 0 for a uniform field."""
    pattern: str | None = None
    """uniform, spots, holes, stripes or mixed. Stored results may lack it and the counts."""
    spots: int | None = None
    holes: int | None = None


@dataclass(frozen=True)
class StateSummary:
    species: dict[str, SpeciesSummary]
    pools: dict[str, float]
    observables: dict[str, float | None]
    """None for one that is undefined."""


@dataclass(frozen=True, kw_only=True)
class Summary:
    """The run, and its last state. A failed run has no state."""

    format: int = FORMAT
    status: Status
    title: str
    time: float
    steps: int
    rejected: int
    nodes: int
    ranks: int
    method: str
    seconds: dict[str, float]
    species: dict[str, SpeciesSummary]
    pools: dict[str, float]
    observables: dict[str, float | None]
    warnings: list[str]
    error: str | None
    versions: dict[str, str]
    projection: dict[str, Any] | None = None
    """Where the landscape lies on a map."""

    def to_json(self) -> str:
        return json.dumps(asdict(self), indent=2, allow_nan=False) + "\n"

    @classmethod
    def from_json(cls, text: str) -> "Summary":
        fields: dict[str, Any] = json.loads(text)
        fields["species"] = {name: SpeciesSummary(**state) for name, state in fields["species"].items()}
        return cls(**fields)
