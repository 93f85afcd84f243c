"""What `stability` and `modes` find. Infinity is null in JSON."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from fempattern.results.display import Shown
from fempattern.results.folder import FORMAT
from fempattern.results.records import BULK
from fempattern.results.summary import StateSummary
from fempattern.runtime.arrays import Complexes, Floats
from fempattern.runtime.versions import versions

type Band = tuple[float, float]


@dataclass(frozen=True)
class FittingMode:
    numbers: list[int]
    wavenumber: float
    growth_rate: float


@dataclass(frozen=True)
class Conserved:
    """A weighted sum of the species' mean densities, which the model keeps."""

    weights: dict[str, float]
    total: float

    @classmethod
    def of(cls, names: Sequence[str], weights: Floats, total: float) -> "Conserved":
        return cls({name: weight for name, weight in zip(names, weights.tolist(), strict=True) if weight}, total)


@dataclass(frozen=True, kw_only=True)
class UniformState:
    """The rate, wavenumber and frequency are the fastest mode's."""

    values: dict[str, float]
    kind: str
    growth_rate: float
    wavenumber: float
    wavelength: float
    frequency: float
    bands: list[Band]
    """Where a real mode grows."""
    waves: list[Band]
    """Where an oscillating one does."""
    fails: list[str]
    """With taxis between two species: "trace", "determinant" or both."""
    fitting: list[FittingMode]
    """The fastest of the growing waves that fit the domain."""
    fitting_count: int | None
    """All of them; an estimate if none is listed."""
    habitat: list[str]
    patches: dict[str, dict[str, float]]
    """On tiles, the values in each patch."""
    season: float | None
    """If it is an orbit."""
    isolated: bool
    """False on a line of states, such as a conserved total gives, or where it is marginal."""
    degenerate: bool = False
    """Whether that is so even among the states that have its conserved totals."""
    direction: float | None = None
    """Degrees from the x axis to the fastest wave's vector, if that matters. The bands and the curve lie along it."""
    conserved: list[Conserved] = field(default_factory=list)
    k: Floats = field(repr=False, compare=False, metadata=BULK)
    exponents: Complexes = field(repr=False, compare=False, metadata=BULK)
    """The fastest at each k."""


@dataclass(frozen=True, kw_only=True)
class Threshold:
    kind: str
    value: float
    """Of the first varied parameter."""
    parameters: dict[str, float]
    wavenumber: float
    frequency: float
    values: dict[str, float]
    habitat: list[str]
    direction: float | None = None


@dataclass(frozen=True)
class Curve:
    kind: str
    points: list[tuple[float, ...]]
    wavenumbers: list[float]
    present: list[str]
    """The species in the state whose threshold it is."""


@dataclass(frozen=True)
class Sampled:
    """The first state at one set of parameters. Its kind is "none" if there is no state."""

    place: tuple[float, ...]
    kind: str
    growth_rate: float = math.nan
    wavenumber: float = math.nan
    frequency: float = math.nan
    values: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Scan:
    """One habitat over the varied parameters. Only a map has curves and meeting points."""

    habitat: list[str]
    shares: dict[str, float]
    """Of the samples, by kind."""
    curves: list[Curve]
    points: list[Threshold]
    samples: list[Sampled] = field(repr=False, compare=False, metadata=BULK)


@dataclass(frozen=True, kw_only=True)
class Stability(Shown):
    """What `stability` finds: the uniform states, the first being the equilibrium, and any thresholds and scans."""

    format: int = FORMAT
    versions: dict[str, str] = field(default_factory=versions)
    title: str
    states: list[UniformState]
    varied: dict[str, Band]
    thresholds: list[Threshold]
    scans: list[Scan]
    notes: list[str]
    complete: bool = True
    """False if the species or states were too many for all to be tried, listed or followed."""
    files: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Modes(Shown):
    """What `modes` finds: a state, and its eigenvalues by falling real part."""

    format: int = FORMAT
    versions: dict[str, str] = field(default_factory=versions)
    title: str
    state: StateSummary
    method: str
    kind: str
    """"stable", "neutral", "unstable" or "oscillating"."""
    eigenvalues: list[complex]
    """With seasons, the multipliers' logarithms over the season, for those that can be told from 0."""
    multipliers: list[complex]
    speed: float | None = None
    """Of a wave, towards greater x. Its eigenvalues leave out the 0 of a shift."""
    angles: list[float] = field(default_factory=list)
    """On an endless line, how far each mode's phase turns from one copy to the next, from 0 to pi."""
    leaders: list[str]
    """The species that each mode moves most, for its size."""
    absent: list[str]
    conserved: list[Conserved] = field(default_factory=list)
    stable_given_totals: bool = False
    """Whether it is "neutral" only because of those."""
    nodes: int
    ranks: int
    seconds: dict[str, float]
    warnings: list[str]
    assembly: str = "tuned"
    terms: str | None = None
    """The name of the function that gave it terms of a user's own."""
    files: list[str] = field(default_factory=list)
