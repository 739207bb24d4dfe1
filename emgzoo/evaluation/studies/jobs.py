"""Where a task's parts run: in its own process, or side by side in processes that it starts."""

import logging
import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any

import torch

from emgzoo.data.inputs import finding_files_once
from emgzoo.errors import EmgzooWarning, warn_user
from emgzoo.evaluation.studies.progress import CountSteps, Progress
from emgzoo.evaluation.studies.result_store import ResultStore
from emgzoo.evaluation.studies.runner import FAILED, STARTED, Runner, note_failure
from emgzoo.evaluation.studies.study import Part
from emgzoo.evaluation.studies.user_code import model_class
from emgzoo.inference.pauses import call_with_lightning
from emgzoo.inference.threads import usable_cores
from emgzoo.training.interruptions import TERMINATED
from emgzoo.training.watching import watching

# What emgzoo logs is about a single run, such as a --resume that a study does not take.
_LOG_LEVELS = {"lightning.pytorch": "WARNING", "lightning.fabric": "WARNING", "emgzoo": "ERROR"}


@contextmanager
def _handling(number: int, handler: Any) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before)


@contextmanager
def _environment(variables: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def running_a_study() -> Iterator[Callable[[], None]]:
    """SIGTERM raises SystemExit, so that locks are freed. A recipe's run first saves its step.

    It gives a function that raises, if a signal came too late for such a run to see it.
    """
    received: list[int] = []

    def stop_if_asked() -> None:
        if received:
            raise SystemExit(TERMINATED)

    def note(number: int, _: Any) -> None:
        received.append(number)
        if len(received) == 1 and signal.getsignal(number) is note:  # or else a Trainer called it
            stop_if_asked()

    with ExitStack() as undo, _handling(signal.SIGTERM, note), finding_files_once():
        for name, level in _LOG_LEVELS.items():
            undo.callback((log := logging.getLogger(name)).setLevel, log.level)
            log.setLevel(level)
        yield stop_if_asked


class OneJob:
    def __init__(self, store: ResultStore, device: str | None, progress: Progress) -> None:
        self._runner, self._progress = Runner(store, device), progress
        self.is_idle = self.has_room = True

    def start(self, part: Part, waits: bool) -> None:
        self._part, self._statuses = part, self._runner.run(part, waits)
        self.is_idle = self.has_room = False

    def next_status(self) -> tuple[Part, str]:
        with watching(CountSteps(lambda steps: self._progress.count(self._part, steps))):
            status = next(self._statuses)
        self.is_idle = self.has_room = status != STARTED
        return self._part, status

    def close(self) -> None:
        if not self.is_idle:
            self._statuses.close()


def gpus_in_sight(device: str | None) -> list[str]:
    """Those that jobs are dealt out to, as CUDA_VISIBLE_DEVICES names them."""
    count = torch.cuda.device_count() if device in (None, "cuda") else 0
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    return (listed.split(",") if listed else list(map(str, range(count))))[:count]


def _stop_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)


def _work(parent: Connection, device: str | None) -> None:
    """All that a job's process does."""

    def show(message: Any, category: type[Warning], *rest: Any) -> None:
        if issubclass(category, EmgzooWarning):
            parent.send(message)
        else:
            usual(message, category, *rest)

    usual, warnings.showwarning = warnings.showwarning, show  # type: ignore[assignment]
    threading.Thread(target=_stop_with_parent, daemon=True).start()

    def count(steps: Any) -> None:
        with suppress(ConnectionError):  # a run must still save its step, if the parent is gone
            parent.send(steps)

    with (
        suppress(EOFError, ConnectionError),
        running_a_study() as stop_if_asked,
        watching(CountSteps(count)),
    ):
        study = parent.recv()
        for path in study.model_classes():
            model_class(path)
        runner = Runner(ResultStore(study), device)
        while True:
            for status in runner.run(*parent.recv()):
                parent.send(status)
            stop_if_asked()


@dataclass
class _Job:
    process: BaseProcess
    pipe: Connection
    part: Part | None = None


class Jobs:
    """Each job is a process, which starts when it is first needed, and again after a failure."""

    def __init__(
        self, store: ResultStore, device: str | None, progress: Progress, count: int
    ) -> None:
        self._store, self._device, self._progress, self._count = store, device, progress, count
        self._threads = max(1, min(torch.get_num_threads(), usable_cores()) // count)
        self._gpus = gpus_in_sight(device)
        self._jobs: dict[int, _Job] = {}
        self._to_send: list[tuple[Connection, Any]] = []

    @property
    def _busy(self) -> dict[int, _Job]:
        return {number: job for number, job in self._jobs.items() if job.part}

    @property
    def is_idle(self) -> bool:
        return not self._busy

    @property
    def has_room(self) -> bool:
        return len(self._busy) < self._count

    def _spawn(self, number: int) -> None:
        context = multiprocessing.get_context("spawn")  # CUDA does not survive a fork
        ours, theirs = context.Pipe()
        call = f"{__name__}:{_work.__name__}", theirs, self._device
        process = context.Process(target=call_with_lightning, args=call)
        variables = {"OMP_NUM_THREADS": str(self._threads)}
        if self._gpus:  # it sees one alone, so nothing can stray to another
            variables["CUDA_VISIBLE_DEVICES"] = self._gpus[number % len(self._gpus)]
        # It inherits both from its very start. `close` passes Ctrl-C on to it.
        with _environment(variables), _handling(signal.SIGINT, signal.SIG_IGN):
            process.start()
        theirs.close()
        self._jobs[number] = _Job(process, ours)
        self._to_send.append((ours, self._store.study))

    def start(self, part: Part, waits: bool) -> None:
        number = min(set(range(self._count)) - self._busy.keys())
        if number not in self._jobs:
            self._spawn(number)
        self._jobs[number].part = part
        self._to_send.append((self._jobs[number].pipe, (part, waits)))

    def _end(self, number: int) -> int | None:
        job = self._jobs[number]
        job.pipe.close()
        job.process.join()
        return self._jobs.pop(number).process.exitcode

    def next_status(self) -> tuple[Part, str]:
        while self._to_send:  # only now, since sending much waits until a new process has begun
            pipe, message = self._to_send.pop(0)
            with suppress(ConnectionError):
                pipe.send(message)
        while True:
            # A killed job's data loaders may keep its pipe open, so its end is also looked for.
            ready = wait([job.pipe for job in self._busy.values()], timeout=1)
            for number, job in self._busy.items():
                is_due = job.pipe in ready or not job.process.is_alive()
                if is_due and (part := job.part) and (status := self._receive(number, part)):
                    return part, status

    def _receive(self, number: int, part: Part) -> str | None:
        job, message = self._jobs[number], None
        with suppress(EOFError, ConnectionError):
            message = job.pipe.recv() if job.pipe.poll() else None
        if message is None:
            cause = f"its process ended with status {self._end(number)}"
            return note_failure(self._store, part, f"{cause}; if memory ran out, give fewer --jobs")
        if isinstance(message, Warning):
            warn_user(str(message))
        elif not isinstance(message, str):
            self._progress.count(part, message)
        elif message.startswith(FAILED):  # after an error of CUDA's, no call of it works
            self._end(number)
        elif message != STARTED:
            job.part = None
        return message if isinstance(message, str) else None

    def close(self) -> None:
        """Each run saves its step. A second Ctrl-C does not wait for that."""
        try:
            for job in self._busy.values():
                job.process.terminate()
            for job in self._jobs.values():
                job.pipe.close()
            for job in self._jobs.values():
                job.process.join()
        finally:
            for job in self._jobs.values():
                job.process.kill()
