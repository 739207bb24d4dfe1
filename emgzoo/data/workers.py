"""When the worker processes of a DataLoader stop."""

import multiprocessing
import os
import signal
import threading


def leave_stopping_to_the_parent(_worker: int) -> None:
    """Slurm sends SIGTERM to every process. A worker must live until the checkpoint is written."""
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
