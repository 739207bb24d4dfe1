"""Loader workers outlive a SIGTERM that is sent to every process, but never their parent."""

import os
import select
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not hasattr(signal, "sigwaitinfo"), reason="workers use torch's handler"),
]

# The function is all that a worker needs, and without torch one starts in a moment.
PROGRAM = """
import multiprocessing, os, signal, sys, threading, time
from emgzoo.data.workers import leave_stopping_to_the_parent, worker_context

if sys.argv[1] == "spawn":  # as numpy starts threads when a spawned worker imports it
    threading.Thread(target=time.sleep, args=[600], daemon=True).start()

def work(ready):
    leave_stopping_to_the_parent(0)
    ready.send(None)
    time.sleep(600)

if __name__ == "__main__":
    heard, ready = multiprocessing.Pipe()
    context = worker_context(sys.argv[1])
    worker = context.Process(target=work, args=[ready], daemon=True)
    worker.start()
    heard.recv()
    print(worker.pid, flush=True)
    sys.stdin.readline()
    worker.join(0.2)
    print(worker.is_alive(), flush=True)
    if sys.argv[2] == "killed":
        os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.mark.parametrize("end", ["exits", "killed"])
@pytest.mark.parametrize("start", ["fork", "spawn", "forkserver"])
def test_a_worker_ends_with_its_parent_and_not_before(tmp_path, start, end):
    (tmp_path / "program.py").write_text(PROGRAM)
    line = [sys.executable, tmp_path / "program.py", start, end]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(line, start_new_session=True, **pipes) as run:
        try:
            os.kill(int(run.stdout.readline()), signal.SIGTERM)
            run.stdin.close()
            assert run.stdout.readline() == "True\n"
            # The pipe closes when the last process that holds it has ended.
            assert select.select([run.stdout], [], [], 30)[0] and not run.stdout.read()
        finally:
            with suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)
