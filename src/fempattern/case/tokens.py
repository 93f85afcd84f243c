"""The words of an expression, as people type them and paste them from papers."""

import re
import unicodedata
from typing import Literal, NamedTuple

MAX_LENGTH = 20_000

_SUPERSCRIPT = re.compile("[\u207b\u207a]?[\u2070\u00b9\u00b2\u00b3\u2074-\u2079]+")
_PASTED = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2013", "-")
    | dict.fromkeys("\u00b7\u22c5\u2219\u00d7\u2217", "*")
    | dict.fromkeys("\u00f7\u2215\u2044", "/")
    | dict.fromkeys("\u200b\ufeff", "")
)
_NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{_NAME})|(?P<sign>\*\*|\S)"
)


class ExpressionError(ValueError):
    """What is wrong with an expression, and how to mend it."""


class Token(NamedTuple):
    kind: Literal["number", "name", "sign", "end"]
    text: str


def canonical(name: str) -> str:
    """One spelling for names that look alike, such as the micro sign and Greek mu."""
    return unicodedata.normalize("NFKC", name)


def is_name(text: str) -> bool:
    return re.fullmatch(_NAME, text) is not None


def tokenize(text: str) -> list[Token]:
    if len(text) > MAX_LENGTH:
        raise ExpressionError(f"it is longer than {MAX_LENGTH} characters. Split it into [definitions].")
    text = canonical(_SUPERSCRIPT.sub(r"^(\g<0>)", text)).translate(_PASTED)
    tokens = []
    for match in _TOKEN.finditer(text):
        kind: Literal["number", "name", "sign"] = "number" if match["number"] else "name" if match["name"] else "sign"
        tokens.append(Token(kind, "^" if match[0] == "**" else match[0]))
    return [*tokens, Token("end", "")]
