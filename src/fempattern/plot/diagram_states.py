"""What a diagram's branches are, in the words of its legend, and where they are stable."""

from collections import Counter

import numpy as np

from fempattern.results.diagram import Diagram, TracedBranch
from fempattern.runtime.arrays import Flags, Floats

_NOUNS = {"steady": "steady state", "cycle": "cycle", "orbit": "orbit", "wave": "wave"}
_MOST_ABSENT = 2
"""Species that a name lists."""


def parameter_values(branch: TracedBranch) -> Floats:
    return next(iter(branch.columns.values()))


def species_of(diagram: Diagram) -> list[str]:
    columns = diagram.branches[0].columns if diagram.branches else {}
    names = [name.removesuffix("_max") for name in columns if name.endswith("_max")]
    return [name for name in names if f"{name}_min" in columns and f"{name}_mean" in columns]


def runs(pieces: Flags) -> list[slice]:
    """The rows of each unbroken run of the pieces between rows."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], pieces, [0]])))
    return [slice(start, stop + 1) for start, stop in edges.reshape(-1, 2).tolist()]


def stable_pieces(branch: TracedBranch) -> Flags:
    """Two special points are both stable even if all that lies between them is not, so the stretches decide."""
    values, stable = parameter_values(branch), branch.columns["stable"] == 1
    middles, (low, high) = (values[:-1, None] + values[1:, None]) / 2, np.reshape(branch.stable, (-1, 2)).T
    slack = 1e-9 * np.abs(values).max()
    return stable[:-1] & stable[1:] & ((low - slack <= middles) & (middles <= high + slack)).any(axis=1)


def varies(branch: TracedBranch, species: str) -> Flags:
    """For each row, whether the density does, in space or in time."""
    low, high = branch.columns[f"{species}_min"], branch.columns[f"{species}_max"]
    return high - low > 1e-6 * max(np.abs(high).max(), np.abs(low).max())


def doublings(diagram: Diagram, branch: TracedBranch) -> int:
    """How many of it and its ancestors grow from a flip."""
    line, by_id = [branch], {each.id: each for each in diagram.branches}
    while (number := line[-1].parent) is not None and number in by_id:
        line.append(by_id.pop(number))
    return sum(any(each.ends[end] == "parent" and each.kinds[end] == "flip" for end in (0, -1)) for each in line)


def noun(kind: str, doubled: int) -> str:
    return f"period-{2**doubled} " * bool(doubled) + _NOUNS[kind]


def stable_at(diagram: Diagram, value: float) -> str:
    """Such as "2 steady states + cycle". It is empty if nothing stable was found."""
    found = Counter(
        _name(diagram, branch, value)
        for branch in diagram.branches
        for low, high in branch.stable
        if low <= value <= high
    )
    names = sorted(found.items(), key=lambda entry: ("state" not in entry[0][0], entry[0]))
    return " + ".join(f"{count} {name}s{rest}" if count > 1 else name + rest for (name, rest), count in names)


def _name(diagram: Diagram, branch: TracedBranch, value: float) -> tuple[str, str]:
    """A noun, and what follows it."""
    plain = (branch.columns["stable"] == 1) & (np.array(branch.kinds) == "")
    row, species = np.argmin(np.where(plain, np.abs(parameter_values(branch) - value), np.inf)), species_of(diagram)
    absent = [name for name in species if _size(branch, name)[row] <= 1e-9 * _largest(diagram, name)]
    if absent == species:
        return "empty state", ""
    name = noun(branch.kind, doublings(diagram, branch))
    # On a patchy landscape every state is non-uniform, so the word would tell none apart.
    present = [each for each in species if each not in absent]
    if branch.kind == "steady" and not _uniform(branch, present)[row]:
        name = "non-uniform " * any(_uniform(other, present).any() for other in diagram.branches) + name
    return name, f" without {' or '.join(absent)}" if 0 < len(absent) <= _MOST_ABSENT else ""


def _uniform(branch: TracedBranch, species: list[str]) -> Flags:
    return ~np.any([varies(branch, name) for name in species], axis=0)


def _size(branch: TracedBranch, species: str) -> Floats:
    return np.maximum(np.abs(branch.columns[f"{species}_min"]), np.abs(branch.columns[f"{species}_max"]))


def _largest(diagram: Diagram, species: str) -> float:
    return max(float(_size(branch, species).max()) for branch in diagram.branches)
