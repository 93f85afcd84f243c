"""The parameters that are varied, and the values that they take."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from fempattern.arrays import Floats
from fempattern.case.case import Case
from fempattern.case.loading import revise
from fempattern.case.tokens import canonical
from fempattern.errors import InputError

_FIXED = ("seed", "title", "output", "model")


def parse_ranges(texts: Iterable[str]) -> dict[str, tuple[float, float]]:
    """Each is P=LO:HI."""
    ranges = {}
    for text in texts:
        key, _, span = (part.strip() for part in text.replace("\u2212", "-").partition("="))
        if key in ranges:
            raise InputError(f"--vary {text}: {key} is varied already. Give each parameter once.")
        try:
            low, high = map(float, span.split(":"))
        except ValueError:
            raise InputError(f"--vary {text}: this is not a range. Write P=LO:HI, such as K=1.5:4.") from None
        ranges[key] = low, high
    return ranges


@dataclass(frozen=True)
class Variation:
    case: Case
    """With a plain parameter for each key that is varied."""
    names: list[str]
    """Of those parameters."""
    ranges: dict[str, tuple[float, float]]
    """By the user's keys."""

    def axes(self, count: int) -> list[Floats]:
        """A range of two decades or more is spaced by ratios. Along one parameter, it gets even steps as well."""
        axes = []
        for low, high in self.ranges.values():
            even = np.linspace(low, high, count)
            if is_wide(low, high):
                ratios = np.geomspace(low, high, count)
                even = ratios if len(self.ranges) > 1 else np.unique([*ratios, *even])
            axes.append(even)
        return axes


def is_wide(low: float, high: float) -> bool:
    return 0 < 100 * low <= high


def vary(case: Case, ranges: Mapping[str, tuple[float, float]]) -> Variation:
    if len(ranges) > 2:
        raise InputError(f"--vary {', '.join(ranges)}: a map has two parameters. Set the others with --set.")
    ordered = dict[str, tuple[float, float]]()
    for key, ends in ranges.items():
        low, high = sorted(map(float, ends))
        ordered[key] = low, high
        if not (math.isfinite(high - low) and low < high):
            raise InputError(
                f"--vary {key}={ends[0]:g}:{ends[1]:g}: the range is empty or endless. Give two different numbers."
            )
        if key.split(".")[0] in _FIXED or key.startswith("time.") != (key == "time.season"):
            raise InputError(f"--vary {key}: stability does not depend on it. Vary a parameter.")
        revise(case, {key: high}, flag="--vary")
    return Variation(*as_parameters(case, {key: low for key, (low, _) in ordered.items()}), ordered)


def as_parameters(case: Case, values: Mapping[str, float]) -> tuple[Case, list[str]]:
    """The case with each key held in a plain parameter of that value, and those parameters' names."""
    names = []
    for key, value in values.items():
        name = canonical(key.removeprefix("parameters."))
        if "." in name:
            name = case.unused_name("varied")
            case = revise(case, {f"parameters.{name}": value, key: name}, flag="--vary")
        else:
            case = revise(case, {key: value}, flag="--vary")
        names.append(name)
    return case, names
