"""Progress for a person who waits: a bar in a terminal, and a line that counts in a notebook."""

import sys
import time
from collections.abc import Iterable, Iterator

from emgzoo.errors import printable

_REDRAW_SECONDS = 0.25


def in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


def is_shown(asked: bool | None) -> bool:
    """By default, progress shows where someone is watching."""
    return sys.stderr.isatty() or in_notebook() if asked is None else asked


def tell(text: str) -> None:
    """A notebook paints standard error red, as if something had gone wrong."""
    print(printable(text), file=sys.stdout if in_notebook() else sys.stderr, flush=True)


def _counted(steps: range, description: str) -> Iterator[int]:
    """Rich's bar would need ipywidgets, while every notebook understands a carriage return."""
    drawn = 0.0
    for step in steps:
        if time.monotonic() - drawn > _REDRAW_SECONDS:
            drawn = time.monotonic()
            print(f"\r{description}: step {step + 1} of {len(steps)}", end="", flush=True)
        yield step
    print(f"\r{description}: step {len(steps)} of {len(steps)}", flush=True)


def tracked(steps: range, description: str) -> Iterable[int]:
    if in_notebook():
        return _counted(steps, description)
    from rich.console import Console
    from rich.progress import track

    return track(steps, description, console=Console(stderr=True), transient=True)
