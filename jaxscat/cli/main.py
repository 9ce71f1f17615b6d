"""The command's entry. It imports nothing slow before it is ready for Ctrl-C."""

import gc
import os
import signal
import sys
from typing import Any

INTERRUPTED = 130


def main() -> int:
    """Run the command in a process of its own."""
    # An exception inside an import, or in one of JAX's callbacks, would be printed or swallowed.
    usual = signal.getsignal(signal.SIGINT)
    leave = usual if usual == signal.SIG_IGN else _leave
    signal.signal(signal.SIGINT, leave)
    sys.unraisablehook = _unraisable
    gc.set_threshold(100_000)  # Importing and tracing make many objects, and few cycles.
    from jaxscat.cli.commands import run_in_this_process

    try:
        signal.signal(signal.SIGINT, usual)  # From here on, files must be tidied up first.
        status = run_in_this_process()
        signal.signal(signal.SIGINT, leave)
    except BaseException as error:
        if not _is_interruption(error):
            raise
        _leave()
    gc.freeze()  # Python would spend a second on collecting before it exits.
    return status


def _is_interruption(error: BaseException | None) -> bool:
    """Compiled modules and libraries wrap it in errors of their own."""
    return error is not None and (
        isinstance(error, KeyboardInterrupt) or _is_interruption(error.__context__)
    )


def _unraisable(event: Any) -> None:
    if _is_interruption(event.exc_value):
        _leave()
    sys.__unraisablehook__(event)


def _leave(*_: Any) -> None:
    os.write(2, b"jaxscat: interrupted\n")
    os._exit(INTERRUPTED)  # Without waiting for the compiler's threads.
