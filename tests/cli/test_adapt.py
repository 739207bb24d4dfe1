import csv
from pathlib import Path

import numpy as np
import pytest

import emgzoo
from tests.armband import MISPLACED, accuracy, four, worn
from tests.helpers import write_npz, write_yaml


def session(seed, turn, gains=1.0):
    repetition = np.repeat([1, 2, 3], 5 * 400)
    fields = {"repetition": repetition, "angles": None}
    return worn((0, 1, 2, 3, 4) * 3, seed=seed, turn=turn, gains=gains, seconds=2, **fields)


@pytest.fixture
def days(command):
    """A manifest of two people on two days. The armband has turned on the second."""
    entries = []
    for number, (subject, day) in enumerate([("a", 1), ("a", 2), ("b", 1), ("b", 2)]):
        write_npz(Path(f"{subject}{day}.npz"), session(number, 2 * (day - 1)))
        entries.append({"path": f"{subject}{day}.npz", "subject": subject, "session": str(day)})
    return write_yaml(Path("days.yaml"), {"defaults": {"rings": [8]}, "recordings": entries})


def rows_by(column, path):
    rows = list(csv.DictReader(Path(path).read_text().splitlines()))
    return {
        key: np.mean([float(row["accuracy"]) for row in rows if row[column] == key])
        for key in {row[column] for row in rows}
    }


def test_adapt_says_what_it_found_and_overwrites_nothing(command, days):
    assert command("finetune", "metakernel-gesture", "a1.npz", "--out", "me.safetensors")[0] == 0
    monday = Path("me.safetensors").read_bytes()
    adapt = ["adapt", "me.safetensors", "a2.npz", "--rings", "8", "--no-targets", "--out"]
    status, out, _ = command(*adapt, "today.safetensors")
    assert status == 0 and "The armband is turned by 2 electrodes." in out
    assert accuracy(emgzoo.load("today.safetensors"), worn(seed=9, turn=2)) > 0.97
    assert "turned by 2" in command("inspect", "today.safetensors")[1]
    assert "nothing is left" in command("score", "today.safetensors", "a2.npz")[2]
    assert command(*adapt, "today.safetensors")[0] == 2
    assert command(*adapt, "me.safetensors", "--overwrite")[0] == 2
    assert Path("me.safetensors").read_bytes() == monday
    status, _, error = command("adapt", "me.safetensors", days)
    assert status == 2 and "choose today's with --subject" in error


def test_evaluate_shows_stale_adapted_and_fresh_side_by_side(command, days):
    status, out, _ = command("evaluate", "metakernel-gesture", days, "--across-sessions", "--out=x")
    scores = rows_by("method", "x/results.csv")
    assert status == 0 and "turned by 2 electrodes" in out
    assert scores.pop("stale") < 0.7 and min(scores.values()) > 0.9
    page = Path("x/report.html").read_text(encoding="utf-8")
    assert len(scores) == 3 and all(method in page for method in scores)
    status, _, error = command("evaluate", "metakernel-gesture", "a1.npz", "--across-sessions")
    assert status == 2 and "one session only" in error


@pytest.mark.parametrize(
    "words",
    [
        "evaluate metakernel-gesture --across-sessions --out=x",
        pytest.param(
            "compare studies/next-day --subjects [a] --data.read={} --models.lda=null "
            "--models.metakernel-gesture.grid.next_session=[stale,unlabelled] --data.root",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_refusal_is_reported_as_the_stale_score(command, days, words):
    write_npz(Path("a1.npz"), four(session(0, 0)))
    write_npz(Path("a2.npz"), four(session(1, **MISPLACED)))
    entries = [{"path": f"a{day}.npz", "subject": "a", "session": str(day)} for day in (1, 2)]
    status, out, error = command(*words.split(), write_yaml(days, {"recordings": entries}))
    (results,) = Path().rglob("results.csv")
    rows = list(csv.DictReader(results.read_text().splitlines()))
    (kept,) = (row["accuracy"] for row in rows if row["refused"] and float(row["refused"]))
    stale = [row["accuracy"] for row in rows if "stale" in row["method"] + row["variant"]]
    assert status == 0 and kept in stale
    assert "too few to be sure" in out or "since adapt refused" in out + error


@pytest.mark.slow
def test_the_next_day_study(command, days):
    status, out, _ = command(
        "compare", "studies/next-day", "--data.root", days, "--subjects", "[a]", "--data.read={}"
    )
    assert (status, out.count(": done")) == (0, 6)
    scores = rows_by("variant", "runs/next-day/results.csv")
    assert scores["next_session=stale"] < 0.7 and scores["next_session=unlabelled"] > 0.85
