"""The words of an expression, as people type them and paste them from papers."""

import re
import unicodedata
from typing import Literal, NamedTuple

MAX_LENGTH = 20_000
MINUS_SIGNS = "\u2212\u2010\u2011\u2012\u2013\u2014"

_SUPERSCRIPT = re.compile("[\u207b\u207a]?[\u2070\u00b9\u00b2\u00b3\u2074-\u2079]+")
_FRACTION = re.compile("[\u00bc-\u00be\u2150-\u215e]")
_RAISED_POINT = re.compile(r"(?<![\w.])[01]\u00b7(?!10)[0-9]+")
_PASTED = str.maketrans(
    dict.fromkeys(MINUS_SIGNS, "-")
    | dict.fromkeys("\u00b7\u22c5\u2219\u00d7\u2217\u2022\u2062", "*")
    | dict.fromkeys("\u00f7\u2215\u2044", "/")
    | dict.fromkeys("\u200b\u2060\u2061\ufeff", "")
)
_COMMA_IN_NUMBER = re.compile(r"[^\W\d]\)*,\s*-?([0-9]+,[0-9]+)(?![\w.])|\(\s*-?([0-9]+,[0-9]+),\s*[^\W\d]")
"""As in min(u, 0,5), which would pass for three arguments."""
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
    if point := _RAISED_POINT.search(text):
        raise ExpressionError(f"the dot in '{point[0]}' may be a decimal point or a product. Write . or * there.")
    text = canonical(_FRACTION.sub(r"(\g<0>)", _SUPERSCRIPT.sub(r"^(\g<0>)", text))).translate(_PASTED)
    if comma := _COMMA_IN_NUMBER.search(text):
        raise ExpressionError(
            f"'{comma[1] or comma[2]}' may have a decimal comma. Write a point, or a space after the comma."
        )
    tokens = []
    for match in _TOKEN.finditer(text):
        kind: Literal["number", "name", "sign"] = "number" if match["number"] else "name" if match["name"] else "sign"
        tokens.append(Token(kind, "^" if match[0] == "**" else match[0]))
    return [*tokens, Token("end", "")]
