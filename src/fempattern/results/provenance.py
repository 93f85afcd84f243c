"""Whether a case is the one that made a folder's results, and if not, how it differs."""

import json
import tomllib
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from fempattern.case.case import Case
from fempattern.case.document import spell
from fempattern.case.equations import Equations
from fempattern.case.loading import with_domain
from fempattern.fem.system import System
from fempattern.landscape.sidecars import contents
from fempattern.results.folder import CASE, Folder, require_format
from fempattern.results.loading import read_case
from fempattern.runtime.errors import InputError
from fempattern.symbolic.tokens import ExpressionError, tokenize

TERMS = "terms"

type Address = tuple[str | int, ...]


class Change(NamedTuple):
    key: Address
    before: Any
    """None if the stored case lacks the key."""
    detail: str


def input_digests(case: Case) -> dict[str, str]:
    return {spell(key): _contents(case, key, path) for key, path in case.files.items()}


def assembly_of(system: System) -> dict[str, Any]:
    """The fields of a result that say how it was assembled."""
    return {"assembly": system.assembly, "terms": (terms := system.equations.user_terms) and terms.name}


def terms_digest(equations: Equations) -> dict[str, str]:
    """A user's terms are an input too, which the stored case does not hold."""
    return {TERMS: f"{terms.name} {terms.digest}"} if (terms := equations.user_terms) else {}


def require_same_terms(folder: Folder, equations: Equations) -> None:
    """They are compared by their UFL, whatever the function is called."""
    before, now = (
        i.get(TERMS, "").rpartition(" ") for i in (folder.heading.get("inputs", {}), terms_digest(equations))
    )
    if before[2] != now[2]:
        made = (
            f"with {'other ' * bool(now[2])}terms, from the Python function {before[0]}"
            if before[2]
            else "with no terms"
        )
        raise InputError(
            f"{folder.path}: the results were made {made}, so they cannot be resumed like this. Call fempattern.run "
            "with the same terms= as then, or start a new run in another folder."
        )


def changes(folder: Folder, case: Case) -> Iterator[Change]:
    """A file may have moved, since it is compared by its contents."""
    path, heading = folder.path / CASE, folder.heading
    require_format(path, heading.get("format", 1))
    stored = read_case(folder.path)
    if heading.get("command") == "run":  # it stores the one patch that stands in for no [domain]
        case = with_domain(case)
    table, inputs = tomllib.loads(case.to_toml()), case.files
    before, now = dict(_leaves(stored, (), inputs)), dict(_leaves(table, (), inputs))
    for key in (key for key in before | now if key != ("solver", "assembly")):  # either gives the same problem
        if key in inputs and key in before and (digest := heading.get("inputs", {}).get(spell(key))):
            if digest != _contents(case, key, inputs[key]):
                yield Change(key, before[key], "the file's contents have changed since the results were made")
        elif key not in before:
            # A later release may write out more of its defaults.
            if case.document.value_at(key) is not None:
                yield Change(key, None, "the results were made without this key")
        elif _meaning(before[key]) != _meaning(now.get(key)):
            yield Change(
                key,
                before[key],
                f"the results were made with {json.dumps(before[key], ensure_ascii=False, default=str)}",
            )
    for name in ("species", "pools", "observables"):
        if list(stored.get(name, {})) != list(table.get(name, {})):
            yield Change((name,), None, f"the results were made with {', '.join(stored.get(name, {})) or 'none'}")


def refusal(folder: Folder, case: Case, change: Change) -> InputError:
    return case.document.error(
        change.key,
        f"{change.detail}, so {folder.path} cannot be resumed. Undo the change, or start a new {folder.command} in "
        f"another folder{f' with --from {folder.path}' * (folder.command == 'run')}.",
    )


def _contents(case: Case, key: Address, path: Path) -> str:
    try:
        return contents(path, sampled=getattr(case.domain, "crop", None) is not None)
    except OSError as error:
        raise case.document.error(key, f"it cannot be read ({error}). Check its permissions.") from None


def _leaves(table: dict[Any, Any], key: Address, files: Collection[Address]) -> Iterator[tuple[Address, Any]]:
    """A list is one value, unless it is of files."""
    for name, value in table.items():
        value = dict(enumerate(value)) if isinstance(value, list) and (*key, name, 0) in files else value
        yield from _leaves(value, (*key, name), files) if isinstance(value, dict) else [((*key, name), value)]


def _meaning(value: Any) -> Any:
    """Spaces within an expression change nothing."""
    if isinstance(value, str):
        with suppress(ExpressionError):
            return tokenize(value)
    return value
