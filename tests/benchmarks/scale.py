"""Simulated subjects of DB2's length, through `prepare` and one epoch: time, disk and memory.

python -m tests.benchmarks.scale FOLDER [SUBJECTS ...]
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import emgzoo
from emgzoo.storage.tables import Table
from tests.layouts import write_ninapro

EMGZOO = [sys.executable, "-m", "emgzoo"]
# Movements and seconds for each trial, which give DB2's 1.8 and 2.55 million rows.
EXERCISES = {1: (17, 8.86), 2: (23, 9.25)}
ONE_EPOCH = {
    "model": {"class_path": "fit", "patch": 8},
    "data": {"class_path": "NinaproDataModule", "database": 2, "batch_size": 256},
    "trainer": {"max_epochs": 1, "precision": "auto", "enable_progress_bar": False},
}


def measured(*command):
    """Seconds, and the peak of memory in MB without and with the pages of mapped files."""
    began, peaks = time.perf_counter(), [0, 0]
    with subprocess.Popen([*EMGZOO, *command], stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            status = Path(f"/proc/{process.pid}/status").read_text()
            for place, fields in enumerate(("Rss(?:Anon|Shmem)", "VmHWM")):
                size = sum(map(int, re.findall(rf"{fields}:\s+(\d+)", status))) // 1024
                peaks[place] = max(peaks[place], size)
            time.sleep(0.02)
    assert process.returncode == 0
    return [round(time.perf_counter() - began), *peaks]


def gigabytes(files):
    return f"{sum(file.stat().st_size for file in files) / 1e9:.2f}"


def rows(folder, subjects):
    root, cache = folder / f"db2-{subjects}", folder / "cache"
    for subject in range(1, subjects + 1):  # links to one would be refused as a leak
        for exercise, (movements, seconds) in EXERCISES.items():
            signal = emgzoo.simulate(
                subject,
                channels=12,
                rate=2000,
                kind="raw",
                movements=movements,
                trial_seconds=seconds,
            )
            write_ninapro(signal, root, database=2, subject=subject, exercise=exercise)
    figures = measured("prepare", root, "--format=ninapro", "--database=2", f"--cache={cache}")
    yield [subjects, "prepare", *figures, gigabytes(cache.glob("recordings-*.h5"))]
    (recipe := folder / f"epoch-{subjects}.yaml").write_text(json.dumps(ONE_EPOCH))
    places = [f"--data.root={root}", f"--data.cache={cache}", f"--out={folder}"]
    figures = measured("fit", recipe, *places)
    yield [subjects, "fit", *figures, gigabytes(cache.glob("frames-*.h5"))]
    results = json.loads((folder / recipe.stem / "test_metrics.json").read_text())
    yield [subjects, "its epoch, with validation", round(results["training_seconds"]), "", "", ""]
    shutil.rmtree(cache)


def main(place, *counts):
    with tempfile.TemporaryDirectory(dir=place) as name:
        table = [row for count in counts or (4, 40) for row in rows(Path(name), int(count))]
    titles = ["Subjects", "Step", "Seconds", "Peak MB", "With mapped files", "GB written"]
    print(Table(titles, table).markdown())


if __name__ == "__main__":
    main(*sys.argv[1:])
