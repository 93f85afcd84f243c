"""Records as other releases may have stored them."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any


def from_fields[T](kind: type[T], stored: Mapping[str, Any]) -> T:
    """A dataclass from the fields that it knows. Those that are missing take their defaults."""
    known = {part.name for part in fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: value for name, value in stored.items() if name in known})
