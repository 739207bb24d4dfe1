"""How Python switches between threads and collects garbage. Importing this needs no torch."""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from importlib import import_module
from pkgutil import resolve_name
from threading import Lock

_SWITCH_SECONDS = 2e-4


class Shared:
    """A setting of the whole process: the first user changes it, and the last one puts it back."""

    def __init__(self, change: Callable[[], AbstractContextManager[object]]) -> None:
        self._change, self._undo = change, ExitStack()
        self._lock, self._users = Lock(), 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._undo.enter_context(self._change())
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._undo.close()


@Shared
@contextmanager
def short_pauses() -> Iterator[None]:
    """Keep Python itself from holding up the decoding.

    A busy thread otherwise keeps the interpreter for 5 ms at a time, and a full garbage collection
    goes through all of torch's objects.
    """
    interval = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_SECONDS)
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(interval)


def import_lightning() -> None:
    """Without the garbage collector, which would go through its objects again and again."""
    if "lightning" in sys.modules or not gc.isenabled():
        return
    gc.disable()
    try:
        import_module("lightning")
        gc.freeze()
    finally:
        gc.enable()


def call_with_lightning(name: str, *arguments: object) -> None:
    """A new process's target. Given the function itself, the process would import it first."""
    import_lightning()
    resolve_name(name)(*arguments)
