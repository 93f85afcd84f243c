"""A TOML file as people save it, to plain tables."""

import re
import tomllib
from pathlib import Path
from typing import Any

from fempattern.case.tokens import canonical
from fempattern.errors import InputError
from fempattern.text import decode

type Table = dict[str, Any]

MAX_BYTES = 1_000_000

_REMEDIES = {
    r"=\s*[-+]?\d+,\d+\s*(#|$)": "Write a decimal point, not a comma.",
    "[\u2018\u2019\u201c\u201d]": 'Use straight quotes ("), not curly ones.',
    "=\\s*[\u2212\u2013]": "Type the minus sign as a hyphen (-).",
    r'"[^"]*\\': "Write paths with forward slashes, or in single quotes.",
    r"^\s*[^\"'=#]*[^\x00-\x7f][^\"'=]*(=|\]\s*$)": 'Put quotes round a name with other than English letters: "β" = 1.',
    r"=\s*[-+]?(\.\d|\d+\.(\s|$))": "Write digits on both sides of the point: 0.5, 1.0.",
    r"=\s*(True|False)\b": "Write true and false in lower case.",
    r"=\s*[^\s\"'\[{]": 'Put quotes round an expression or a word: reaction = "r*u".',
}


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
    text = read_text(path).replace("\u00a0", " ")
    try:
        return tidy(tomllib.loads(text), str(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {_explain(str(error), text.split('\n'))}") from None


def tidy(document: Table, label: str) -> Table:
    """Spell keywords in lower case and users' names in one Unicode form, so that tables merge key by key."""

    def respell(table: Any, keywords: bool) -> Any:
        if not isinstance(table, dict):
            return table
        result = {key.lower() if keywords else canonical(key): value for key, value in table.items()}
        if len(result) < len(table):
            raise InputError(f"{label}: two of {', '.join(table)} are spellings of one key. Keep one of them.")
        return result

    result = respell(document, keywords=True)
    for name, table in result.items():
        result[name] = table = respell(table, keywords=name in ("domain", "time", "output"))
        if name in ("species", "pools", "patches", "boundaries") and isinstance(table, dict):
            result[name] = {key: respell(inner, keywords=name in ("species", "pools")) for key, inner in table.items()}
    return result


def _explain(complaint: str, lines: list[str]) -> str:
    match = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", complaint, re.DOTALL)
    if match is None:
        return f"this is not valid TOML: {complaint}. Look for a quote or bracket that is never closed."
    line = lines[int(match[2]) - 1].strip()
    if re.search("overwrite|twice|mutate|redefine|Duplicate", match[1]):
        remedy = "Give each key and table once."
    else:
        remedies = (remedy for pattern, remedy in _REMEDIES.items() if re.search(pattern, line))
        remedy = next(remedies, "Write each line as key = value, or as a [table] heading.")
    shown = "".join(character if character.isprintable() else "?" for character in line[:100])
    return f"line {match[2]}: {shown}: this is not valid TOML ({match[1]}). {remedy}"
