"""Numbers, arrays and comments as C."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._common.display import comment_text
from .._common.types import Array

_WIDTH = 116  # Of a line, as in this package.
_KEYWORDS = """auto break case char const continue default do double else enum extern float for goto if inline int long
register restrict return short signed sizeof static struct switch typedef union unsigned void volatile while"""


class Real(NamedTuple):
    """A floating-point type, by its `name` in C and its `dtype` in numpy."""

    name: str
    dtype: str

    def rounded(self, X: Array | float) -> Array:
        """Return the nearest numbers of this type, in double precision. Beyond its range they are infinite."""
        with np.errstate(over="ignore"):
            return np.asarray(X, self.dtype).astype(float)

    def towards(self, X: Array, target: float) -> Array:
        """Return the nearest that are not on the far side of X from a target."""
        near = self.rounded(X).astype(self.dtype)
        beyond = near > X if target < 0 else near < X
        return np.where(beyond, np.nextafter(near, np.array(target, self.dtype)), near).astype(float)

    def literal(self, value: float) -> str:
        """Return the shortest text that gives the nearest."""
        number, single = self.rounded(value).astype(self.dtype)[()], self.name == "float"
        if np.isinf(number):
            return "-" * int(number < 0) + "HUGE_VAL" + "F" * single
        plain = not number or 1e-4 <= abs(number) < 1e7
        return (np.format_float_positional if plain else np.format_float_scientific)(
            number + 0, trim="0"
        ) + "f" * single

    def array(self, name: str, X: Array, about: str, rows: Sequence[str] = ()) -> str:
        """Define a constant vector, or a matrix with a comment on each of its `rows`."""

        def braces(values: Array) -> str:
            return "{" + ", ".join(map(self.literal, values)) + "}"

        head = f"{comment(about)}\nstatic const {self.name} {name}{''.join(f'[{size}]' for size in X.shape)} = "
        if X.ndim == 1:
            return head + _wrapped(braces(X), "") + ";"
        lines = (
            f"{_wrapped(braces(row), '    ')}, /* {comment_text(label)} */" for row, label in zip(X, rows, strict=True)
        )
        return head + "{\n" + "\n".join(lines) + "\n};"


REALS = {"float32": Real("float", "float32"), "float64": Real("double", "float64")}


def _wrapped(text: str, indent: str) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=indent, subsequent_indent=indent + "    ", break_on_hyphens=False)


def comment(*paragraphs: str) -> str:
    """Return one. A paragraph that begins with a space is an entry of a list, and no blank line comes before it."""
    lines = list[str]()
    for text in paragraphs:
        entry = text.startswith(" ")
        lines += [""] * bool(lines and not entry)
        lines += textwrap.wrap(
            comment_text(text),
            _WIDTH - 3,
            subsequent_indent="      " * entry,
            break_long_words=False,
            break_on_hyphens=False,
        )
    if len(lines) == 1:
        return f"/* {lines[0]} */"
    return "\n".join(["/*", *(f" * {line}".rstrip() for line in lines), " */"])


def with_lines(template: str, **wanted: bool) -> str:
    """Keep a line that begins with marks, such as @rate, only if all of those are wanted."""
    lines = ((re.findall(r"@(\w+)", line), re.sub(r"@\w+", "", line)) for line in template.split("\n"))
    return "\n".join(line for marks, line in lines if all(wanted[mark] for mark in marks))


def filled(template: str, **parts: str) -> str:
    """Put each part in the place of a dollar sign and its name."""
    return re.sub(rf"\$({'|'.join(parts)})", lambda found: parts[found[1]], template)


def check_identifier(name: str) -> None:
    """Refuse a name that cannot begin those of the functions and the files."""
    if not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name) or name in _KEYWORDS.split() or name.lower() == "math":
        raise ValueError(
            f"the last part of the path, {name!r:.60}, names the files and begins the names of the functions. So it "
            "must be a C identifier: a letter, and then letters, digits and underscores, with no .c or .h. It cannot "
            "be a keyword or math. Take a name such as 'servo'."
        )
