"""How the values of flags are written."""

import math
import re
from argparse import ArgumentTypeError
from typing import Any

import numpy as np

from jaxscat.equations.mesh import Grid

MAX_VALUES = 10_000_000


def number(text: str) -> float:
    """A finite number."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ArgumentTypeError(f"{text!r} is not a finite number")
    return value


def numbers(text: str) -> np.ndarray:
    """start:stop:count, or numbers with commas between."""
    if ":" not in text:
        return np.array([number(part) for part in text.split(",")])
    *ends, count = text.split(":")
    if len(ends) != 2 or not count.strip().isdecimal() or not 1 <= int(count) <= MAX_VALUES:
        raise ArgumentTypeError(f"{text!r} is not start:stop:count, with a count of 1 to 10⁷")
    return np.linspace(number(ends[0]), number(ends[1]), int(count))


def energies(text: str) -> np.ndarray:
    """As `numbers`, or with commas also complex ones, such as 30+20j."""
    if "j" not in text:
        return numbers(text)
    try:
        return np.array([complex(part) for part in text.replace(" ", "").split(",")])
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a list such as -50,30,30+20j") from None


def names(text: str) -> list[str]:
    """Names with commas between."""
    return [name.strip() for name in text.split(",") if name.strip()]


def grid(text: str) -> Grid:
    """32x8, or 20x8x11 for the four-dimensional equation."""
    if not (
        match := re.fullmatch(r"(\d+)[x×,](\d+)(?:[x×,](\d+))?", text.replace(" ", "").lower())
    ):
        raise ArgumentTypeError(f"{text!r} is not a grid such as 32x8")
    try:
        return Grid(int(match[1]), int(match[2]), n_q0=int(match[3]) if match[3] else None)
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None


def pair(text: str) -> tuple[float | None, float | None]:
    """Two numbers with a colon between, of which either may be left out."""
    if text.count(":") != 1:
        raise ArgumentTypeError(f"{text!r} is not two numbers with a colon, such as 400:2000")
    low, high = (None if p.strip() in ("", "inf", "-inf") else number(p) for p in text.split(":"))
    return low, high


def named_pair(text: str) -> tuple[str, tuple[float | None, float | None]]:
    """name=first:second."""
    name, value = _split(text)
    return name, pair(value)


def assignment(text: str) -> tuple[str, Any]:
    """name=value, where the value is a number, a list of them, true, false, none or a word."""
    name, value = _split(text)
    words = {"true": True, "false": False, "none": None}
    if value.lower() in words:
        return name, words[value.lower()]
    if re.fullmatch(r"[A-Za-z_][\w,]*", value) and value.lower() not in ("nan", "inf", "infinity"):
        return name, value
    return name, numbers(value).tolist() if "," in value else number(value)


def _split(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"{text!r} is not of the form name=value")
    return name.strip(), value.strip()
