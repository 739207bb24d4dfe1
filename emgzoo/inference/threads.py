"""How many threads decoding and calibration take, and how Python switches between them."""

import gc
import os
import sys
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache
from threading import Lock
from typing import TypeVar

import torch
from threadpoolctl import ThreadpoolController

_SWITCH_SECONDS = 2e-4
_Item = TypeVar("_Item")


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


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@Shared
@contextmanager
def _limited_pools() -> Iterator[None]:
    """numpy has one limit for all threads, and a new thread inherits torch's latest."""
    before = torch.get_num_threads()
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        torch.set_num_threads(before)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def sparing_threads(most: int | None = None) -> Iterator[None]:
    """Use at most half the cores, unless OMP_NUM_THREADS says how many.

    Threads wait for each other after every small operation, so one that must share its core with
    another program holds up all of them. The count does not follow the load, since results depend
    on it in their last digits.
    """
    if most is None and os.environ.get("OMP_NUM_THREADS"):
        yield
        return
    with _limited_pools():
        before = torch.get_num_threads()
        torch.set_num_threads(min(before, most or max(1, usable_cores() // 2)))
        try:
            yield
        finally:
            torch.set_num_threads(before)


def made_ahead(make: Callable[[], _Item]) -> Generator[_Item, None, None]:
    """Results of `make` without end. Where a core is spare, it makes the next one meanwhile."""
    if os.environ.get("OMP_NUM_THREADS") or usable_cores() <= torch.get_num_threads():
        while True:
            yield make()
    with ThreadPoolExecutor(1) as helper:
        coming = helper.submit(make)
        while True:
            ready, coming = coming.result(), helper.submit(make)
            yield ready
