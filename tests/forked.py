"""Processes that are forked from a server with torch and Lightning imported, which takes seconds.

Each is a real process, with its own emgzoo, variables, signals and status. A test of how Python
starts or exits, or of what torch reads as it is imported, needs `subprocess` instead.
"""

import gc
import multiprocessing
import os
import runpy
import signal
import sys
import tempfile
from contextlib import suppress
from multiprocessing import context, forkserver
from pathlib import Path

IMPORTED = ["lightning", "torch._dynamo", "torch.distributed.run", "h5py", "jsonargparse"]


class AsIfSpawned(getattr(context, "ForkServerProcess", context.SpawnProcess)):  # not on Windows
    """Like a spawned process, it gets the variables of the moment, and all else by pickling."""

    _start_method = "spawn"

    def start(self):
        multiprocessing.set_forkserver_preload(IMPORTED)
        self.variables = dict(os.environ)
        super().start()

    def run(self):
        gc.freeze()
        os.environ.clear()
        os.environ.update(self.variables)
        super().run()


def spawn_by_forking(patch=setattr):
    """From now on, this process's spawned children come from a server too."""
    multiprocessing.set_forkserver_preload(IMPORTED)
    forkserver.ensure_running()
    patch(context.SpawnContext, "Process", AsIfSpawned)


def _as_python(arguments, folder, variables, log, spawns):
    os.setsid()
    os.chdir(folder)
    os.environ.update(variables)
    with Path(log).open("ab") as file:
        for stream in (1, 2):
            os.dup2(file.fileno(), stream)
    multiprocessing.set_start_method(None, force=True)
    if spawns:
        spawn_by_forking()
    flag, program, *rest = arguments
    sys.argv = [flag, *rest]
    if flag == "-m":
        runpy.run_module(program, run_name="__main__", alter_sys=True)
    else:
        exec(program, {"__name__": "__main__"})


class Python:
    """`python -m ...` or `python -c ...`. Leaving its `with` ends it and all that it started.

    `env` adds variables. With `spawns`, it starts a server of its own for those that it spawns.
    """

    def __init__(self, *arguments, cwd=".", env=(), spawns=False):
        self._log = tempfile.NamedTemporaryFile()  # noqa: SIM115
        settings = [*map(str, arguments)], cwd, dict(env), self._log.name, spawns
        self._process = AsIfSpawned(target=_as_python, args=settings)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, seconds=500):
        """Its status. The limit only ends a test that hangs."""
        self._process.join(seconds)
        self.output = Path(self._log.name).read_text(encoding="utf-8", errors="replace")
        assert self.poll() is not None, f"it never ended:\n{self.output}"
        return self.poll()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.kill()
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.pid, signal.SIGKILL)
        with self._log:
            self.wait()
        print(self.output)  # which pytest shows if the test fails


def python(*arguments, **options):
    """Runs it to its end, and returns its status."""
    with Python(*arguments, **options) as process:
        return process.wait()
