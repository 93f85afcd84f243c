"""Reads a TOML file, however it was saved, into plain tables."""

import re
import tomllib
from pathlib import Path
from typing import Any

from fempattern.case.toml_repair import repair_toml
from fempattern.runtime.errors import InputError
from fempattern.runtime.text import decode
from fempattern.symbolic.tokens import canonical

type Table = dict[str, Any]

MAX_BYTES = 1_000_000

_REMEDIES = {
    r"=\s*[-+]?\d+,\d+([eE][-+]?\d+)?\s*(#|$|,|})": "Write a decimal point, not a comma.",
    r"[\[,]\s*[-+]?\d+,0\d": "Write a decimal point, not a comma.",
    "=\\s*[-+]?\\d+[\u00b7\u22c5\u2219\u2022]\\d+\\s*(#|$|,|})": "Write a decimal point on the line.",
    "[\u2018\u2019\u201c\u201d]": 'Use straight quotes ("), not curly ones.',
    r'"[^"]*\\': "Write paths with forward slashes, or in single quotes.",
    r"^\s*\[[^\]=]*\w\s+\w": 'Put quotes round a name with spaces: [patches."old forest"].',
    r"=\s*[-+]?\d+[ ',]\d{3}\b": "Write a number's digits without separators.",
    r"=\s*[^\s\"'\[{]": 'Put quotes round an expression or a word: reaction = "r*u".',
}
_OWN = "*"
"""Stands for the users' names in a table. Every other key is a keyword."""
_FORMULAS: Table = {_OWN: {}}
_SELECTION: Table = {"select": _FORMULAS}
_KEYWORDS: Table = {
    "parameters": _FORMULAS,
    "definitions": _FORMULAS,
    "observables": _FORMULAS,
    "species": _FORMULAS,
    "pools": _FORMULAS,
    "patches": {_OWN: _FORMULAS},
    "boundaries": {_OWN: _FORMULAS},
    "domain": {"classes": _FORMULAS, "lines": {_OWN: _SELECTION}, "crop": _SELECTION, **_SELECTION},
}
_MAX_DEPTH = 12
_ENDLESS_KEY = re.compile(r"""(\.[ \t]*+([\w-]++|"[^"\n]{0,99}+"|'[^'\n]{0,99}+')[ \t]*+){50}""")


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Give the path of a case file.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: over {MAX_BYTES:,} bytes is too long for a case. Give the path of a TOML case file.")
    try:
        return decode(data, path)
    except UnicodeDecodeError:
        raise InputError(f"{path}: this is not a text file. Save the case as UTF-8 text.") from None


def read_toml(path: Path) -> Table:
    return parse_toml(read_text(path), str(path))[0]


def parse_toml(typed: str, label: str) -> tuple[Table, str]:
    """Its tables, and its text as mended."""
    text = repair_toml(typed)
    try:
        # The parser's time grows as the square of the number of a key's parts.
        if long := _ENDLESS_KEY.search(text):
            raise ValueError(f"a key has too many parts (at line {text.count('\n', 0, long.start()) + 1}, column 1)")
        return tidy(tomllib.loads(text), label), text
    except (ValueError, RecursionError) as error:
        raise InputError(f"{label}: {_explain(str(error), text.split('\n'), typed.split('\n'))}") from None


def tidy(document: Table, label: str) -> Table:
    """Spell keywords in lower case and users' names in one Unicode form, so that tables merge key by key."""

    def respell(value: Any, layout: Table, depth: int) -> Any:
        if depth > _MAX_DEPTH:
            raise InputError(f"{label}: its tables or lists nest over {_MAX_DEPTH} deep. Remove some brackets.")
        if isinstance(value, list):
            return [respell(inner, layout, depth + 1) for inner in value]
        if not isinstance(value, dict):
            return value
        result = {}
        for key, inner in value.items():
            name = canonical(key) if _OWN in layout else canonical(key).lower()
            if name in result:
                raise InputError(f"{label}: '{key}' is another spelling of a key in its table. Keep one of them.")
            result[name] = respell(inner, layout[_OWN] if _OWN in layout else layout.get(name, {}), depth + 1)
        return result

    return respell(document, _KEYWORDS, 0)


def _explain(complaint: str, lines: list[str], typed: list[str]) -> str:
    complaint = complaint.replace("(at end of document)", f"(at line {len(lines)}, column 1)" * (lines[-1] != ""))
    match = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", complaint, re.DOTALL)
    if "recursion" in complaint or "digits" in complaint:
        return "it has a number or a nest of brackets that is too long to read. Shorten it."
    if match is None:
        return f"this is not valid TOML: {complaint}. Look for a quote or bracket that is never closed."
    line = lines[int(match[2]) - 1].strip()
    if re.search("overwrite|twice|mutate|redefine|Duplicate", match[1]):
        remedy = "Give each key and table once."
    else:
        remedies = (remedy for pattern, remedy in _REMEDIES.items() if re.search(pattern, line))
        remedy = next(remedies, "Write each line as key = value, or as a [table] heading.")
    shown = "".join(
        c if c.isprintable() else " " if c.isspace() else "?" for c in typed[int(match[2]) - 1].strip()[:100]
    )
    return f"line {match[2]}: {shown}: this is not valid TOML ({match[1]}). {remedy}"
