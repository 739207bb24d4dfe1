"""The speed and memory targets, each as a ratio within this run. `make bench` calls this."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import torch
from lightning import Callback, Trainer
from scipy.io import loadmat, savemat

import emgzoo
from emgzoo.cli.diagnostics.bench import live_subject, ready_for, step_times
from emgzoo.data import NinaproDataModule, prepare
from emgzoo.dsp.framer import to_frames
from emgzoo.dsp.front_end import FrontEnd
from emgzoo.inference.threads import limit_threads
from emgzoo.models import FIT
from emgzoo.models.core.optimising import make_adam
from emgzoo.storage.tables import Table
from emgzoo.training.callbacks import progress_bar
from tests.benchmarks import embedded, long_recording
from tests.export.toolchains import on_board, write_c
from tests.layouts import write_ninapro
from tests.live.private_network import run_privately

ONE_THREAD = os.environ | {"OMP_NUM_THREADS": "1", "MPLBACKEND": "agg", "SDL_VIDEODRIVER": "dummy"}
USUAL_THREADS = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
DB2 = {"channels": 12, "rate": 2000, "kind": "raw"}


def seconds(work, repeats=3):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def last_line(*command):
    return subprocess.check_output(command, env=ONE_THREAD, text=True).splitlines()[-1]


def row(work, ours, against, target, unit="ms", scale=1e3):
    verdict = "" if target is None else "met" if ours / against <= target else "MISSED"
    sides = [
        f"{value * scale:.3g} {unit}" if value * scale < 1e3 else f"{value * scale:.0f} {unit}"
        for value in (ours, against)
    ]
    return [work, *sides, f"{ours / against:.3g}", target and f"{target:g}", verdict]


def live(options, _):
    """The two sides take turns, since the speed of a shared machine drifts."""
    command = [options.peer, Path(__file__).with_name("peer.py")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "env": ONE_THREAD, "text": True}
    with subprocess.Popen(command, **pipes) as peer, limit_threads(1):

        def ask(request):
            print(request, file=peer.stdin, flush=True)
            return float(next(line for line in peer.stdout if line.startswith("seconds "))[8:])

        def steps(stream, count=500):
            return step_times(stream.push, signal.emg, 80, count)

        for name, target in (("metakernel", 0.09), ("sbert-ohem", 0.12), ("fit", 0.08)):
            signal = live_subject(emgzoo.load(name))
            model = ready_for(emgzoo.load(name), signal)
            stream = model.stream(2000)
            turns = [(np.median(steps(stream)), ask("step")) for _ in range(21)]
            ours, theirs = sorted(turns, key=lambda turn: turn[0] / turn[1])[len(turns) // 2]
            yield row(f"Live step of {name}, against LibEMG", ours, theirs, target)
        slower = np.median(steps(model.stream(2000, "torch")))
        yield row("Live step of fit, against the torch engine", ours, slower, 0.5)
        unguarded = model.with_smoothing(hold_broken=False).stream(2000)
        turns = [(np.median(steps(stream)), np.median(steps(unguarded))) for _ in range(9)]
        yield row("Live step of fit, against no guard", *np.median(turns, axis=0), None)
        first, *_, last = np.median(steps(model.stream(2000), 90_000).reshape(60, -1), axis=1)
        yield row("Its last minute of an hour, against its first", last, first, None)
        emg, front_end = signal.emg[:60_000], FrontEnd(highpass=None, span=0.1, step=0.0005)
        ours = seconds(lambda: to_frames(emg, front_end, 2000, "raw"), 9)
        yield row("RMS at a one-sample step, against LibEMG", ours, ask("rms"), 1 / 200)


def in_fresh_process(name, environment):
    command = [sys.executable, "-m", "tests.benchmarks.fresh_process", name]
    return json.loads(subprocess.check_output(command, env=environment, text=True))


def import_torch_seconds():
    return seconds(lambda: subprocess.run([sys.executable, "-c", "import torch"], check=True), 5)


def first_row(*_):
    ours = np.median([in_fresh_process("first_row", USUAL_THREADS) for _ in range(3)])
    yield row(
        "Calibration to first live row, against import torch", ours, import_torch_seconds(), 0.3
    )


def latency(_, folder):
    signal = replace(live_subject(emgzoo.load("metakernel")), rings=(12,))
    ready_for(emgzoo.load("metakernel"), signal).save(file := folder / "m.safetensors")
    arguments = ["-m", "tests.benchmarks.latency", file, folder]
    times = json.loads(run_privately(arguments, folder, stdout=subprocess.PIPE, check=True).stdout)
    yield row("LSL in to LSL out, median, against the step", times["median"], 0.04, None)
    yield row("Its 99th percentile, against the step", times["p99"], 0.04, 0.25)
    yield row("A stall, until the sink says so", times["stall"], 0.25, 1)
    yield row("A stall, until the page says so", times["page"], 0.25, 1)


def contention(*_):
    alone = in_fresh_process("work", ONE_THREAD)
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as other:
        try:
            ours, one = (in_fresh_process("work", each) for each in (USUAL_THREADS, ONE_THREAD))
        finally:
            other.kill()
    everything = in_fresh_process("work", USUAL_THREADS | {"OMP_NUM_THREADS": str(os.cpu_count())})
    for work in ours:
        yield row(f"{work} beside a busy core, against one thread", ours[work], one[work], 1.2)
        yield row(
            f"{work} alone on every core, against one thread", everything[work], alone[work], None
        )


class EpochAndBareLoop(Callback):
    """After each epoch, times the bare loop too, so that both meet the same load."""

    def __init__(self):
        self.epochs, self.bare = [], []

    def on_train_epoch_start(self, trainer, model):
        self.began = time.perf_counter()

    def on_train_epoch_end(self, trainer, model):
        self.epochs.append(time.perf_counter() - self.began)
        batches, twin = list(trainer.datamodule.train_dataloader()), model.fresh()
        optimizer = make_adam(twin.parameters(), 1e-3, 0.0)

        def loop():
            for batch in batches:
                optimizer.zero_grad()
                twin.loss(batch).backward()
                optimizer.step()

        self.bare.append(seconds(loop, 1))


def epoch(_, folder):
    file = write_ninapro(emgzoo.simulate(movements=12), folder / "db1", database=1, subject=1)
    timer, data = EpochAndBareLoop(), NinaproDataModule(file, val=[], cache=folder / "cache")
    with limit_threads(2):
        Trainer(
            max_epochs=3,
            logger=False,
            enable_checkpointing=False,
            callbacks=[timer, progress_bar()],
        ).fit(FIT(), data)
    yield row(
        "FIT epoch, against the bare loop", np.median(timer.epochs), np.median(timer.bare), 1.15
    )


def training_options(*_):
    """Why neither bf16 nor torch.compile is a default: it depends on the model and the machine."""
    for name in ("fit", "sbert"):
        model = emgzoo.load(name).train()
        batch = {
            "windows": torch.randn(256, *model.pipeline.window_shape),
            "angles": torch.randn(256, 10),
        }

        def step(loss, bf16, batch=batch):
            with torch.autocast("cpu", enabled=bf16):
                value = loss(batch)
            value.backward()

        with limit_threads(1):
            plain = seconds(partial(step, model.loss, False), 15)
            yield row(
                f"Training step of {name} in bf16, against float32",
                seconds(partial(step, model.loss, True), 15),
                plain,
                None,
            )
            if name == "fit":
                compiled = seconds(partial(step, torch.compile(model.loss), False), 15)
                yield row(f"Training step of {name} compiled, against not", compiled, plain, None)


def caching(_, folder):
    signal = emgzoo.simulate(movements=17, trial_seconds=12.26, **DB2)
    file = write_ninapro(signal, folder / "db2", database=2, subject=1)
    # MATLAB compresses by default, as in the real DB1 files. Uncompressed is the harder case.
    packed = folder / file.name
    variables = {name: x for name, x in loadmat(file).items() if not name.startswith("__")}
    savemat(packed, variables, do_compression=True)
    for how, path in (("compressed", packed), ("uncompressed", file)):
        ours = seconds(lambda path=path: prepare(path, tempfile.mkdtemp(dir=folder), database=2))
        yield row(
            f"prepare of 2.5M {how} rows, against loadmat", ours, seconds(partial(loadmat, path)), 2
        )


_READ_ONCE = """
import re, sys, time, numpy, emgzoo.readers.discovery
def peak():
    return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
before, began = peak(), time.perf_counter()
if sys.argv[1] == "emgzoo":
    size = emgzoo.read(sys.argv[2]).emg.nbytes
else:
    size = numpy.loadtxt(sys.argv[2], delimiter=",", skiprows=1).nbytes
print(time.perf_counter() - began, peak() - before, size)
"""


def text(_, folder):
    """Each read has a process of its own, so ours includes importing polars."""
    file, rows = folder / "emg.csv", 1_200_000
    values = np.c_[np.arange(rows) / 2000, np.random.default_rng(0).normal(0, 50, (rows, 8))]
    header = ",".join(["time", *(f"emg{number}" for number in range(8))])
    np.savetxt(file, values, "%.4f", ",", header=header, comments="")
    lines = [
        [last_line(sys.executable, "-c", _READ_ONCE, who, file).split() for who in ("emgzoo", "np")]
        for _ in range(5)
    ]
    (ours, peak, decoded), (loadtxt, _, _) = np.median(np.array(lines, float), axis=0)
    yield row("Reading a 91 MB CSV, against numpy.loadtxt", ours, loadtxt, 0.6)
    yield row("Its peak memory, against the decoded EMG", peak, decoded, 3, "MB", 1e-6)


def memory(_, folder):
    for subject in range(1, 41):  # copies of one would be refused as a leak
        signal = emgzoo.simulate(subject, movements=10, trial_seconds=5, **DB2)
        write_ninapro(signal, folder / "many", database=2, subject=subject)
    script = [sys.executable, "-m", "tests.benchmarks.training_memory", folder]
    many, few = (float(last_line(*script, count)) for count in ("40", "4"))
    yield row("Peak memory with 40 subjects, against 4", many, few, 1.3, "MB", 1)


def long_file(_, folder):
    long_recording.write(file := folder / "long.npz")
    bound = 2 * long_recording.decoded_bytes(file) + 600e6
    for name, arguments in long_recording.commands(file, folder).items():
        peak = long_recording.peak_bytes(arguments, ONE_THREAD)
        work = f"Peak memory of {name} on 100 minutes, against twice the recording plus 600 MB"
        yield row(work, peak, bound, 1, "MB", 1e-6)


def start_up(*_):
    def run(*arguments):
        return seconds(
            lambda: subprocess.run([sys.executable, *arguments], capture_output=True, check=True), 5
        )

    torch_import = import_torch_seconds()
    yield row("import emgzoo, against import torch", run("-c", "import emgzoo"), torch_import, 0.25)
    for argument in ("--help", "models"):
        yield row(
            f"emgzoo {argument}, against import torch",
            run("-m", "emgzoo", argument),
            torch_import,
            0.25,
        )


def in_c(_, folder):
    """Instructions are counted by QEMU, and are not a board's time."""
    if missing := [
        t for t in ("cc", "arm-none-eabi-gcc", "qemu-system-arm") if not shutil.which(t)
    ]:
        yield [f"The C export was not measured, for want of {missing[0]}", *[""] * 5]
        return
    for name, (flash, ram, instructions) in embedded.BUDGETS.items():
        model, emg = embedded.simulated(name)
        with limit_threads(1):
            ours, python = embedded.step_seconds(model, emg, folder / name)
        target = 0.3 if name == "metakernel-gesture" else None
        yield row(f"Step of {name} in C, against its Python stream", ours, python, target)
        graph = embedded.within(model, flash).graph
        board = on_board(graph, write_c(graph, folder / name), emg[:2000])
        yield row("Its flash on a Cortex-M4, against the budget", board.flash, flash, 1, "kB", 1e-3)
        yield row("Its RAM", board.ram, ram, 1, "kB", 1e-3)
        most = board.instructions.max()
        yield row("Its instructions a step", most, instructions, 1, "million", 1e-6)


def main():
    every = live, first_row, latency, contention, epoch, training_options, caching, text, memory
    parts = {part.__name__: part for part in (*every, long_file, start_up, in_c)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", help="the Python of an environment with LibEMG")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    options, rows = parser.parse_args(), []
    for name in options.only:
        with tempfile.TemporaryDirectory() as folder:
            rows += parts[name](options, Path(folder))
    print(Table(["Work", "Ours", "Against", "Ratio", "Target", ""], rows).markdown())


if __name__ == "__main__":
    main()
