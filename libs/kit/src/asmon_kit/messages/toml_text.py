"""Reads TOML that comes from outside."""

import re
import tomllib
from collections.abc import Callable
from typing import Any

MAX_TOML_DEPTH = 20
"""tomllib needs memory by the square of a dotted key's parts, and a level of the stack for each bracket."""

_TOKEN = re.compile(
    r"""
      "{3} (?: [^"\\] | \\. | "(?!"") )*+ "{0,5}    # A text of several lines
    | '{3} (?: [^'] | '(?!'') )*+ '{0,5}
    | " (?: [^"\\\n] | \\. )*+ "?                  # A text of one line
    | ' [^'\n]*+ '?
    | \# [^\n]*+                                   # A comment
    | (?P<mark> [][{}.,=\n] )
    """,
    re.VERBOSE | re.DOTALL,
)


def _require_shallow(text: str) -> None:
    brackets = dots = 0
    for token in _TOKEN.finditer(text):
        if mark := token["mark"]:
            brackets += (mark in "[{") - (mark in "]}")
            dots = dots + 1 if mark == "." else 0
            if max(brackets, dots + 1) > MAX_TOML_DEPTH:
                line = text.count("\n", 0, token.start()) + 1
                raise tomllib.TOMLDecodeError(f"It is nested more than {MAX_TOML_DEPTH} deep (at line {line})")


def read_toml(text: str, parse_float: Callable[[str], Any] = float) -> dict[str, Any]:
    """Whatever is wrong with the text, the error is a TOMLDecodeError."""
    _require_shallow(text)
    try:
        return tomllib.loads(text, parse_float=parse_float)
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:
        raise tomllib.TOMLDecodeError("A number has too many digits") from None
