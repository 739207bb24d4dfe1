"""`emgzoo.evaluate`, and what its report says in words."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import emgzoo
from emgzoo.reports.results import Result
from emgzoo.reports.traces import Decoded, trace
from emgzoo.reports.verdict import judge
from tests.armband import worn
from tests.helpers import write_npz


@pytest.mark.slow
def test_it_equals_calibrating_and_scoring_by_hand(person, tmp_path, no_pictures):
    person = replace(person, angles=person.angles[:, :3], joint_names=None)
    report = emgzoo.evaluate("metakernel", person, repetitions=[1], methods=["fine-tuned", "ridge"])
    mine = emgzoo.finetune(emgzoo.load("metakernel"), person.select(repetitions=[1]))
    tested = person.select(repetitions=[2, 5])
    errors = np.vstack([mine.predict(t).on_clock_of(t).angles - t.angles for t in tested])
    assert report.scores()["rmse"] == pytest.approx(np.sqrt((errors**2).mean(axis=0)).mean())
    assert report.scores()["r"] == pytest.approx(emgzoo.score(mine, tested)["r"])
    assert report.to_dataframe()["r"].tolist()[1] == report.scores("ridge, 1 repetition")["r"]
    assert "RMSE (degrees)" in repr(report) and "<table>" in report._repr_html_()
    assert [report.save(tmp_path / "out").parent.name for _ in range(2)] == ["out", "out-2"]


def test_a_shuffled_signal_is_called_poor_and_a_leak_doubtful(person, calibrated):
    scrambled = replace(person, emg=np.random.default_rng(0).permutation(person.emg))
    verdict = emgzoo.evaluate("metakernel", scrambled, budgets=1, methods="fine-tuned").verdict()
    assert verdict.grade == "poor" and "emgzoo inspect" in verdict.advice[-1]
    with pytest.raises(emgzoo.EmgzooError, match="nothing is left"):
        emgzoo.evaluate(calibrated, person, methods="uncalibrated")
    report = emgzoo.evaluate(calibrated, person, methods="uncalibrated", allow_seen=True)
    assert report.verdict().grade == "doubtful"


@pytest.mark.parametrize("hand", ["right ", ""])
def test_a_poor_calibration_on_one_of_two_hands_names_the_mirror(person, hand):
    names = (f"{hand}index_mcp", f"{hand}index_pip")
    other = np.random.default_rng(0).permutation(person.angles[:, :2])
    report = emgzoo.evaluate(
        "metakernel", replace(person, angles=other, joint_names=names), budgets=1, methods="ridge"
    )
    assert ("mirrored" in " ".join(report.verdict().advice)) == bool(hand)


def test_the_verdict_names_a_confusion_a_better_baseline_and_a_wrong_scale():
    def gestures(method, accuracy):
        scores = {"accuracy": accuracy, "balanced_accuracy": accuracy}
        scores |= {"confusion": [[10, 0], [4, 6]], "confusion_labels": [0, 3]}
        return Result(method, "a", scores, data_seconds=9, gesture_names={"0": "rest", "3": "fist"})

    verdict = judge([gestures("fine-tuned", 0.8), gestures("lda", 0.9)], "fine-tuned")
    assert verdict.grade == "fair" and "Guessing would give 0.50" in verdict.text
    assert re.search("'fist' for 'rest' 40%.*baseline does better", " ".join(verdict.advice))
    good = judge([gestures("fine-tuned", 0.95)], "fine-tuned")
    assert (good.grade, good.advice) == ("good", [])
    assert judge([Result("m", "a", {"r": 0.95, "r2": -3.0})], "m").grade == "poor"


def test_a_trace_skips_rest_and_says_where_it_is_from():
    seconds = np.arange(3000) / 10
    gesture = (seconds >= 200).astype(int)
    recording = emgzoo.Recording(seconds, 10, angles=seconds, gesture=gesture, source="a.csv")[500:]
    traced = trace("angles", [Decoded(recording, recording.angles, recording.angles)])
    assert len(traced["pieces"]) == 4 and all(start > 190 for _, start, _ in traced["pieces"])
    assert traced["true"][0][0] == pytest.approx(traced["pieces"][0][1])


def test_a_page_is_titled_by_its_folder_and_ends_with_the_readers_notes(command):
    for take in (1, 2):
        write_npz(Path(f"wrist-study/take{take}.npz"), worn((0, 1, 2) * 2, seed=take))
    assert (
        command("finetune", "metakernel-gesture", "wrist-study", "--out", "m.safetensors")[0] == 0
    )
    page = Path("m.report.html").read_text()
    assert "<h1>metakernel-gesture, calibrated on wrist-study</h1>" in page
    assert re.findall("<h2>(.*?)</h2>", page)[-1] == "How the files were read"
    assert "<td>lda</td>" in page and "<dt>Balanced accuracy</dt>" in page


@pytest.mark.parametrize(
    ("model", "method", "scored"),
    [("metakernel-gesture", "extra-trees", "angles"), ("metakernel", "lda", "gesture")],
)
def test_a_baseline_of_another_task_is_not_scored_silently(model, method, scored):
    person = worn((0, 1, 2) * 2, force=None)
    with pytest.warns(emgzoo.EmgzooWarning, match=f"{method} is scored on {scored}, .*; choose"):
        report = emgzoo.evaluate(model, person, methods=[method], budgets=[4])
    assert any(f"{method} is scored on {scored}" in caution for caution in report.cautions)


def test_a_baseline_learns_the_models_targets_where_it_can():
    report = emgzoo.evaluate("metakernel-gesture", worn(), methods=["ridge"], budgets=[4])
    assert "force_r" in report.scores() and "r" not in report.scores()


@pytest.mark.parametrize(
    ("classes", "right", "grade", "blames_electrodes"),
    [
        (5, 0.73, "poor", True),
        (50, 0.73, "fair", False),
        (13, 0.6, "poor", False),
        (50, 0.2, "poor", True),
    ],
)
def test_a_verdict_allows_for_the_number_of_classes(classes, right, grade, blames_electrodes):
    counts = 100 * (right * np.eye(classes) + (1 - right) * np.roll(np.eye(classes), 1, axis=1))
    scores = {"accuracy": right, "balanced_accuracy": right, "confusion": counts.tolist()}
    verdict = judge([Result("m", "a", scores | {"confusion_labels": list(range(classes))})], "m")
    assert verdict.grade == grade and f"these {classes} classes" in verdict.text
    assert ("electrodes" in " ".join(verdict.advice)) == blames_electrodes


def test_a_verdict_goes_by_the_weakest_target_and_a_baseline_that_has_it():
    ours = Result("m", "a", {"r": 0.9, "accuracy": 0.8, "balanced_accuracy": 0.5})
    verdict = judge([ours, Result("ridge", "a", {"r": 0.8})], "m")
    assert verdict.grade == "poor" and "Its r of 0.90 is good." in verdict.text
    assert "baseline" not in verdict.text and "electrodes" not in " ".join(verdict.advice)
