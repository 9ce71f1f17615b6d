"""What error messages share."""

import difflib
import importlib
from collections.abc import Iterable
from typing import Any


def choose_from(given: Any, choices: Iterable[str], quoted: bool = False) -> str:
    """The advice for an unknown name: the one that was meant, if any is close, and all of them."""
    names = list(choices)
    listed = "choose from " + ", ".join(map(repr, names) if quoted else names)
    return f"did you mean {close!r}? Or {listed}" if (close := nearest(given, names)) else listed


def nearest(given: Any, choices: Iterable[str]) -> str | None:
    """The name that a misspelt or shortened one stands for."""
    names, text = {name.lower(): name for name in choices}, str(given).lower()
    longer = [name for name in names if len(text) > 2 and name.startswith(text)]
    close = longer if len(longer) == 1 else difflib.get_close_matches(text, names, 1)
    return names[close[0]] if close and given is not None else None


def from_extra(module: str, extra: str) -> Any:
    """Import what only some users need."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"this needs {error.name}, which comes with the extra {extra!r}: "
            f'run pip install ".[{extra}]" in the folder of jaxscat'
        ) from None


def described(value: Any) -> str:
    """Something of the wrong kind, in a few words."""
    if isinstance(value, list | tuple | dict | set):
        return f"a {type(value).__name__} of {len(value)}"
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
