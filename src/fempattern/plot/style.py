"""What all figures share."""

import textwrap

from matplotlib.figure import Figure

_LETTERS_PER_INCH = 10


def literal(text: str) -> str:
    """A user's words, which Matplotlib must not read as mathematics."""
    return "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")


def add_title(figure: Figure, *parts: str) -> None:
    width = round(_LETTERS_PER_INCH * figure.get_figwidth())
    figure.suptitle(textwrap.fill(literal(", ".join(filter(None, parts))), width, max_lines=3))
