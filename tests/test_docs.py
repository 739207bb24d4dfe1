"""The examples in the README and the docs run, on generated files of the names that they use."""

import re
import shlex
import shutil
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest

import emgzoo
from emgzoo.cli.diagnostics import bench
from emgzoo.data import simulate_grid
from emgzoo.models import registry
from emgzoo.models.core.optimising import Tuning
from emgzoo.reports.page import to_vector
from tests import tutorial
from tests.helpers import ROOT, blocks_of, write_npz
from tests.layouts import write_flexemg, write_ninapro

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These need a cluster, a device, a fresh checkout or the real datasets; other tests cover them.
NOT_HERE = re.compile(
    r"^(make|pip|source|sbatch|torchrun) |emgzoo live|--trainer.devices|\$DATA|db2|tests.benchmarks"
)
SHORTENED = {"fit": ["--trainer.max_epochs=1", "--data.batches_per_epoch=2"]}
SHORTENED["compare"] = ["--subjects", "1", "2"]  # whom the simulated DB1 has
SMALL_STUDY = ["--subjects", "1", "2", "--seeds", "0", "--set", "{trainer.max_steps: 1}"]
PAPER_EXAMPLE = 4  # the first blocks of studies.md


def write_table(name, header, rate, values):
    rows = np.c_[np.arange(len(values)) / rate, values]
    np.savetxt(name, rows, "%.6g", ",", header=",".join(["time", *header]), comments="")


@pytest.fixture
def example_files(command, db1, person, monkeypatch, no_pictures):
    monkeypatch.setattr(Tuning, "steps_for", lambda *_: 2)
    monkeypatch.setattr("emgzoo.calibration.network._HEAD_BATCHES", 2)
    monkeypatch.setattr(bench, "live_subject", lambda _: person)
    shutil.copytree(db1, "db1")
    shutil.copy(db1 / "S1_A1_E1.mat", "S4_A1_E1.mat")
    raw = emgzoo.simulate(channels=8, rate=200, kind="raw", joints=5, movements=2, trial_seconds=2)
    write_table("emg.csv", [f"emg{n}" for n in range(8)], 200, raw.emg)
    write_table("later.csv", [f"emg{n}" for n in range(8)], 200, 1.1 * raw.emg)
    ben = emgzoo.simulate(1, channels=8, rate=200, kind="raw", movements=2, trial_seconds=2)
    write_table("ben.csv", [f"emg{n}" for n in range(8)], 200, ben.emg)
    for gesture, word in enumerate(["rest", "fist", "open"]):
        Path("trials", word).mkdir(parents=True)
        for take, emg in enumerate(np.array_split(raw.emg[raw.gesture == gesture], 2)):
            np.savetxt(f"trials/{word}/take{take}.csv", emg, delimiter=",")
    for name in ("camera.csv", "glove.csv"):
        write_table(name, [f"angle{n}" for n in range(5)], 20, raw.angles[::10])
    np.savetxt("samples.txt", person.emg[:100])
    write_npz(Path("short.npz"), person[50:100])


def write_new_subjects():
    for subject in (4, 10):
        person = emgzoo.simulate(subject, movements=3, repetitions=10, trial_seconds=2.04)
        write_ninapro(person, "db1", database=1, subject=subject)


def write_grids():
    for subject, session in enumerate(["Session1Train", "Session1Test"]):
        band = simulate_grid(subject, grid=(16, 4), rate=1000, repetitions=1, trial_seconds=5)
        write_flexemg([band], "flexemg", 1, session)
    simulate_grid(grid=(4, 4), gestures=1, repetitions=1, trial_seconds=5).save("grid.h5")


DATASETS = {"ninapro": write_new_subjects, "lightning": write_new_subjects, "hd-semg": write_grids}


def run_line(line, command):
    words = shlex.split(line.replace("python -m emgzoo.fit", "emgzoo fit"), comments=True)
    stdin = b""
    if "<" in words:
        *words, _, file = words
        stdin = Path(file).read_bytes()
    assert words[0] == "emgzoo", line
    status, out, error = command(*words[1:], *SHORTENED.get(words[1], ()), stdin=stdin)
    assert status == 0, f"{line}\n{out}{error}"


@pytest.mark.walkthrough
def test_the_tutorial_runs_as_a_notebook(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    book = nbformat.read(tutorial.NOTEBOOK, 4)
    assert book.cells == tutorial.notebook().cells, "run python -m tests.tutorial"
    book.cells.append(
        nbformat.v4.new_code_cell("emgzoo.finetune(emgzoo.load('fit'), first, steps=3)")
    )
    outputs = tutorial.outputs_of(book, tmp_path)
    assert len(tutorial.pictures(outputs)) == len(list(tutorial.DOCS.glob("tutorial-*.png")))
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
    printed = "".join(output.get("text", "") for output in outputs)
    assert "turned by 1 electrode" in printed and "Fine-tuning: step 3 of 3" in printed
    before, after = map(float, re.search("r before: (.*), after: (.*)", printed).groups())
    assert after > max(0.9, before + 0.15)


@pytest.mark.walkthrough
@pytest.mark.parametrize(
    "page", [page for page in PAGES if page.stem != "tutorial"], ids=lambda page: page.name
)
def test_examples_run(page, example_files, command, monkeypatch):
    if write_dataset := DATASETS.get(page.stem):
        write_dataset()
    run_blocks(blocks_of(page)[PAPER_EXAMPLE * (page.stem == "studies") :], command, monkeypatch)


@pytest.mark.walkthrough
def test_from_a_loss_to_a_table_and_a_figure_in_under_40_lines(example_files, command, monkeypatch):
    example = blocks_of("studies.md")[:PAPER_EXAMPLE]
    blocks = [block for _, block in example]
    assert len("".join(blocks).splitlines()) < 40
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr("emgzoo.reports.page.to_vector", to_vector)
    monkeypatch.setitem(SHORTENED, "compare", SMALL_STUDY)
    try:
        run_blocks(example, command, monkeypatch)
    finally:
        sys.modules.pop("my_lab", None)
    table, figure = (Path(name) for name in re.findall(r"\{(runs/.*)\}", blocks[-1]))
    assert figure.read_bytes().startswith(b"%PDF")
    rows = [line.split(" & ") for line in table.read_text().splitlines() if r"\pm" in line]
    assert [row[0] for row in rows] == ["sBERT-OHEM", "with my loss", "FIT"]
    assert rows[0][1:] != rows[1][1:] and r"\textbf" in table.read_text()


def run_blocks(blocks, command, monkeypatch):
    monkeypatch.setattr(registry, "_registered", dict(registry._registered))
    for language, block in blocks:
        assert language in ("python", "bash", "yaml", "text", "javascript", "c")
        if language == "yaml" or re.match(r"# \w+\.py\n", block):
            Path(block.splitlines()[0].removeprefix("# ")).write_text(block)
        elif language == "python" and "import mujoco" not in block:  # that is in tests/export
            exec(block, {"__name__": "example"})
        elif language == "bash":
            for line in block.splitlines():
                if not NOT_HERE.search(line):
                    run_line(line, command)


def anchors_of(page):
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    broken = []
    for page in [*PAGES, *(ROOT / "checkpoints").glob("*.md")]:
        for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors_of(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert not broken


def test_messages_and_recipes_name_pages_that_exist():
    files = [*(ROOT / "emgzoo").rglob("*.py"), *(ROOT / "recipes").rglob("*.yaml")]
    named = {page for f in files for page in re.findall(r"docs/[\w-]+\.md", f.read_text("utf-8"))}
    assert named and not [page for page in named if not (ROOT / page).exists()]
