"""Repairs TOML as people type and paste it, to what its standard allows. Every line keeps its number."""

import json
import re

from fempattern.symbolic.tokens import NUMBER, plain

STRING = "|".join(
    [r'"""(?:\\[\s\S]?|[^\\])*?(?:"{3,5}|\Z)', r"'''[\s\S]*?(?:'{3,5}|\Z)", r'"(?:\\.|[^"\\\n])*+"?', r"'[^'\n]*+'?"]
)
"""One that is never closed matches too, or the search would begin again at each of its quotes."""

_OPENING, _CLOSING = "\u201c\u201d\u201e\u2018\u201a", "\u201c\u201d\u2018\u2019"
_PIECES = (
    r"(?P<comment>#.*)",
    rf"(?P<string>{STRING})",
    rf'[{_OPENING}](?P<curly>[^{_CLOSING}{_OPENING}"\n]*+)[{_CLOSING}"]',
    rf"(?P<word>[^\s\"'#=,{{}}\[\]{_OPENING}]+)(?P<assigned>(?=[^\S\n]*=))?",
    "(?P<space>[\u00a0\u1680\u2000-\u200a\u202f\u205f\u3000])",
    r"(?P<mark>[=\[\]{}\n])",
)
_PIECE = re.compile("|".join(_PIECES))
_PATH_KEY = re.compile(r"""(^|\.)["']?(file|boundary_file|raster|model)["']?$""", re.IGNORECASE)
_PATH = re.compile(r'.*\.(tiff?|asc|nc4?|png|(geo)?json|shp|gpkg|gdb|fgb|km[lz]|zip|[ct]sv|txt|xlsx)"', re.IGNORECASE)
"""A map's or a table's may stand under any key, and is known by its ending."""
_MEANT_ESCAPES = re.compile(r'(?:[^\\]|\\[\\"]|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8})*+')
_NUMBER = re.compile(f"[-+]?{NUMBER}")
_INVISIBLE = dict.fromkeys("\u200b\u2060\ufeff", "")


def repair_toml(text: str) -> str:
    """Only what the standard refuses is changed, and a Windows path in which it would see a tab or a line's end."""
    depth, in_value, key = 0, False, ""

    def piece(match: re.Match[str]) -> str:
        nonlocal depth, in_value, key
        found = match[0]
        names_a_file = in_value and (_PATH_KEY.search(key[-20:]) or _PATH.fullmatch(found[-12:]))
        if match["mark"]:
            depth += (found in "[{") - (found in "]}")
            in_value = found == "=" or (in_value and (found != "\n" or depth > 0))
            return found
        if match["space"]:
            return " "
        key = found
        if match["curly"] is not None:
            return json.dumps(match["curly"], ensure_ascii=False)
        if names_a_file and re.fullmatch(r'"[^"]*"', found) and not _MEANT_ESCAPES.fullmatch(found):
            return json.dumps(found[1:-1], ensure_ascii=False)
        if match["word"]:
            word = found.translate(str.maketrans(_INVISIBLE))
            return _value(word) if in_value and match["assigned"] is None else _key(word)
        return found

    return _PIECE.sub(piece, text)


def _key(word: str) -> str:
    return ".".join(
        part if re.fullmatch(r"[\w-]*", part, re.ASCII) else json.dumps(part, ensure_ascii=False)
        for part in word.split(".")
    )


def _value(word: str) -> str:
    """A number or a truth as TOML spells it. Anything else stays, to be refused."""
    if _NUMBER.fullmatch(text := plain(word)):
        return re.sub(r"\.(?![0-9])", ".0", re.sub(r"(?<![0-9])\.", "0.", text))
    return text.lower() if text.lower() in ("true", "false") else word
