"""One line on standard error that says how a long computation is going."""

import contextlib
from collections.abc import Callable, Iterator

import jax


def is_writer() -> bool:
    """Under `jax.distributed` every process does the same work, and only the first one writes."""
    return jax.process_index() == 0


@contextlib.contextmanager
def status_line(name: str, is_shown: bool) -> Iterator[Callable[[str], None]]:
    """Gives the function that changes its text."""
    if not (is_shown and is_writer()):
        yield lambda _: None
        return
    from tqdm import tqdm

    layout = name.replace("{", "{{").replace("}", "}}") + ": {desc} [{elapsed}]"
    with tqdm(desc="compiling", bar_format=layout, miniters=0) as line:

        def show(text: str) -> None:
            line.set_description_str(text, refresh=False)
            line.update(0)

        yield show
