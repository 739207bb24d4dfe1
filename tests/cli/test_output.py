"""Commands that are given the same --out."""

import threading
from pathlib import Path

import pytest

import emgzoo
from emgzoo.cli import common
from emgzoo.cli.main import main
from emgzoo.errors import listening
from emgzoo.storage import locks
from tests.forked import Python
from tests.helpers import write_npz

WRITERS = {
    "finetune": ["finetune", "metakernel", "me.npz", "--test-share", "0"],
    "adapt": ["adapt", "me.safetensors", "me.npz"],
    "export": ["export", "me.safetensors", "--test", "me.npz"],
    "predict": ["predict", "me.safetensors", "me.npz"],
}


@pytest.fixture(autouse=True)
def _inputs(command, calibrated, person):
    calibrated.save("me.safetensors")
    write_npz(Path("me.npz"), person)


def meanwhile(monkeypatch, action):
    """Do this once, when a command has checked its --out and has not yet written it."""
    read_options, pending = common.read_options, [action]

    def interrupt(options):
        if pending:
            pending.pop()()
        return read_options(options)

    monkeypatch.setattr(common, "read_options", interrupt)


@pytest.mark.parametrize("writer", WRITERS)
def test_a_second_command_is_refused_while_the_first_works(command, monkeypatch, writer):
    monkeypatch.setattr(locks, "LONGER_THAN_A_LEASE", 0)
    line, second = [*WRITERS[writer], "--out", "new/result"], []

    def run_the_second():
        second.extend(command(*line))
        raise KeyboardInterrupt  # the first need not do its work

    meanwhile(monkeypatch, run_the_second)
    assert command(*line)[0] == 130
    assert second[0] == 2 and "another command is writing it" in second[2]
    assert not Path("new").exists()


def test_with_overwrite_a_second_command_waits_its_turn_and_says_so(monkeypatch, capsys):
    line, waits, statuses = (
        [*WRITERS["predict"], "--out", "p", "--overwrite"],
        threading.Event(),
        [],
    )
    second = threading.Thread(target=lambda: statuses.append(main(line)))

    def start_the_second():
        with listening(lambda message: "is writing it" in message and waits.set()):
            second.start()
            assert waits.wait(60) and not Path("p").exists()

    meanwhile(monkeypatch, start_the_second)
    monkeypatch.setattr("warnings.showwarning", lambda *_: None)  # both threads replace it
    statuses.append(main(line))
    second.join()
    assert statuses == [0, 0]


def test_a_file_that_another_program_writes_meanwhile_is_kept_beside_ours(command, monkeypatch):
    meanwhile(monkeypatch, lambda: Path("p.csv").write_text("theirs"))
    status, out, error = command(*WRITERS["predict"], "--out", "p.csv")
    assert Path("p.csv").read_text() == "theirs" and Path("p-2.csv").read_text().startswith("time")
    assert status == 0 and "p-2.csv" in out and "appeared" in error


def test_new_folders_stay_only_for_a_result(command):
    assert command("predict", "me.safetensors", "missing.csv", "--out", "a/b/p.csv")[0] == 2
    assert not Path("a").exists()
    assert command(*WRITERS["predict"], "--out", "a/b/p.csv")[0] == 0
    assert [file.name for file in Path("a/b").iterdir()] == ["p.csv"]


@pytest.mark.slow
def test_of_two_finetunes_at_once_one_saves():
    line = ["-m", "emgzoo", *WRITERS["finetune"], "--out", "new.safetensors"]
    with Python(*line, "--seed", 0) as first, Python(*line, "--seed", 1) as second:
        assert sorted([first.wait(), second.wait()]) == [0, 2]
    saved = ["Saved" in run.output for run in (first, second)]
    assert emgzoo.load("new.safetensors").provenance["calibration"]["seed"] == saved.index(True)
    assert not list(Path().glob(".*"))


def test_export_never_replaces_the_targets_that_it_reads(command):
    Path("glove.csv").write_text("measured")
    flags = "--test", "emg.csv", "--targets", "glove.csv", "--out", "glove.csv", "--overwrite"
    assert "is an input of this command" in command("export", "myo-wrist", *flags)[2]
