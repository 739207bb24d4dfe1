"""How a DataLoader's worker processes start, and which signals end them."""

import multiprocessing
import os
import signal
import threading
from multiprocessing import resource_tracker
from multiprocessing.context import BaseContext, SpawnContext, SpawnProcess


class _SpawnedWorker(SpawnProcess):
    def start(self) -> None:
        """With SIGTERM blocked, or a thread that numpy starts on import would die of it."""
        resource_tracker.ensure_running()  # whose start would unblock it
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
        try:
            super().start()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


class _Spawning(SpawnContext):
    Process = _SpawnedWorker


def worker_context(start: str | None) -> BaseContext | None:
    """For workers that call `leave_stopping_to_the_parent`. None is the platform's own way."""
    start = start or multiprocessing.get_start_method(allow_none=True)
    if start == "spawn" and hasattr(signal, "sigwaitinfo"):
        return _Spawning()
    return multiprocessing.get_context(start) if start else None


def leave_stopping_to_the_parent(_worker: int) -> None:
    """Slurm sends SIGTERM to every process. A worker must live until the checkpoint is written."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # as a terminal sends Ctrl-C to every process
    parent = multiprocessing.parent_process()  # under forkserver, getppid() is the server
    if parent is None or not hasattr(signal, "sigwaitinfo"):
        return

    def await_its_signal() -> None:
        while signal.sigwaitinfo([signal.SIGTERM]).si_pid != parent.pid:
            pass
        os._exit(0)

    def await_its_death() -> None:
        parent.join()
        os._exit(0)

    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    for wait in (await_its_signal, await_its_death):
        threading.Thread(target=wait, daemon=True).start()
