"""Nothing is lost, and nothing stale is shown."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import emgzoo
from emgzoo.live.sources.base import Description
from tests.helpers import ROOT

THREE = ("fist", "open hand", "pinch")


def gestures_in(file):
    return set(emgzoo.load(file).pipeline.gestures.names) - {"rest"}


@pytest.mark.slow
def test_a_score_is_shown_only_with_the_takes_that_it_is_of(bench):
    live = bench()
    live.record(*THREE)
    assert live.calibrate()["verdict"] == "This calibration is not tested."
    live.do("add_repetition", hold=2.5, rest=2)
    live.finish()
    assert live.state["result"] is None and live.state["is_stale"]
    live.record("wrist flexion")
    result = live.calibrate()
    assert result["grade"] == "good" and "Not tested: wrist flexion." in result["sentences"]
    assert "3 of 3 movements" in result["sentences"][0] and len(live.learnt()) == 4
    live.do("use_takes", takes=[[1, 2]], is_used=False)
    assert live.state["result"] is None
    live.do("use_takes", takes=[[1, 2]], is_used=True)
    assert live.state["result"] == result
    live.do("redo", takes=[[1, 1]], hold=2.5, rest=2)
    live.finish()
    assert live.state["result"] is None
    assert len(live.state["files"]) == 1  # each calibration knew all that the one before did


@pytest.mark.slow
def test_movements_that_cannot_be_told_apart_get_no_good_verdict(bench):
    live = bench(gestures=["fist", "grip", "grasp"])
    live.record(repetitions=2)
    result = live.calibrate()
    assert result["grade"] == "poor" and "was taken for" in result["confusions"][0]


@pytest.mark.slow
def test_an_unsaved_model_is_kept_before_one_that_knows_less_replaces_it(bench, tmp_path):
    live = bench()
    live.record(*THREE)
    live.calibrate()
    live.do("new_recording")
    assert live.state["result"] is None
    live.record("wrist flexion")
    assert live.state["model"]["forgets"] == list(THREE)
    live.calibrate()
    live.page.close()
    assert not live.state["is_stale"]
    assert gestures_in(tmp_path / "live/unsaved.safetensors") == set(THREE)
    assert gestures_in(tmp_path / "live/unsaved-2.safetensors") == {"wrist flexion"}
    assert {Path(file) for _, file in live.state["files"]} == set((tmp_path / "live").iterdir())


@pytest.mark.slow
def test_a_recording_is_reopened_as_it_was_left_and_stays_unchanged(bench, tmp_path):
    first = bench(gestures=["fist", "pinch"], who={"subject": "p1"})
    first.record()
    first.do("add_gesture", word="wave out")
    first.record("wave out")
    first.do("use_takes", takes=[[2, 1]], is_used=False)
    first.page.close()
    file = tmp_path / "live/prompts.emglive"
    content = file.read_bytes()

    second = bench(gestures=["point", "fist"])
    second.do("open_recording", file=str(file))
    used = {take["name"]: take["is_used"] for take in second.state["takes"]}
    assert used == {"fist": True, "pinch": False, "wave out": True}
    second.record("point")
    second.calibrate()
    for name in ("fist", "wave out", "point"):
        assert second.make(second.movements[name]["pose"])["word"] == name
    assert file.read_bytes() == content and len(second.learnt()) == 3
    assert second.relay.decoding.model.provenance["calibration"]["subjects"] == ["p1"]

    other = bench(who={"subject": "p2"})
    other.page.perform("open_recording", {"file": str(file)})
    other.page.wait()
    assert "is of subject p1, and not p2" in other.state["failure"] and not other.state["files"]


def test_a_version_1_recording_is_reopened_only_on_its_own_equipment(bench, tmp_path):
    (tmp_path / "live").mkdir()
    file = shutil.copy(ROOT / "tests/fixtures/prompts-v1.emglive", tmp_path / "live")
    live = bench()
    live.page.perform("open_recording", {"file": file})
    live.page.wait()
    assert "holds 2 channels at 100 Hz in mV" in live.state["failure"]
    live.relay.described = Description("device", 2, 100, "envelope", ("a", "b"), "mV")
    live.do("open_recording", file=file)
    assert [take["name"] for take in live.state["takes"]] == ["fist", "öpen"]


@pytest.mark.slow
def test_an_opened_model_is_prompted_with_its_own_gestures_and_can_gain_one(bench):
    first = bench(gestures=["point", "pronation"], rings=None)
    first.record()
    first.calibrate()
    for _ in range(2):
        first.do("save", name="me")
    (file,) = first.state["models"]
    live = bench(gestures=THREE, rings=None)
    live.do("open_model", file=file)
    assert list(live.movements) == ["point", "pronation"]
    live.do("add_gesture", word="supination")
    live.record()
    assert "supination was added" in " ".join(live.calibrate(adapts=True)["sentences"])
    assert live.learnt() == {"point", "pronation", "supination"}


@pytest.mark.slow
@pytest.mark.usefixtures("brief_calibration")
def test_a_model_that_was_saved_with_the_gloves_table_keeps_it_and_can_gain_a_movement(bench):
    first = bench("metakernel", postures="fingers")
    first.record("thumb adduction", "thumb abduction")
    first.calibrate()
    live = bench(first.relay.decoding.model)
    usual = [name for name, each in live.movements.items() if each["is_usual"]]
    assert usual == ["thumb adduction", "thumb abduction"]
    live.record(*usual, "ring flexion")
    live.calibrate(adapts=True)
    shown = live.make({"thumb_abduction": 1})
    assert len(shown["bars"]) == 10 and len(live.learnt()) == 3
    assert shown["pose"]["thumb_abduction"] > 0.6 > 3 * abs(shown["pose"]["middle_mcp"])


def test_participants_stay_apart_in_a_folder(bench, tmp_path):
    for subject in ("ann", "bo"):
        live = bench(who={"subject": subject, "session": "1"})
        live.record("fist")
        live.page.close()
    both = sorted(emgzoo.read_all(tmp_path), key=lambda recording: recording.subject)
    assert [(r.subject, r.session) for r in both] == [("ann", "1"), ("bo", "1")]
    np.testing.assert_array_equal(emgzoo.read(tmp_path, subject="bo").emg, both[1].emg)


def test_when_the_source_ends_the_prompts_stop_and_what_was_finished_stays(bench):
    live = bench()
    live.start("fist", "pinch")
    live.run(until=lambda: live.page.prompter.asked == 5)
    live.has_ended = True
    live.relay.run()
    assert live.state["prompt"] is None and len(live.state["takes"]) == 1
    with pytest.raises(emgzoo.EmgzooError, match="has ended"):
        live.start("pinch")


def test_a_command_that_is_given_twice_is_no_error_and_warnings_clear(bench):
    live = bench()
    for _ in range(2):
        live.start("fist")
    live.page.notices.add("old")
    live.run(40)
    live.page.notices.add("new")
    assert live.state["notices"] == ["old", "new"]
    live.run(21)
    assert live.state["notices"] == ["new"] and len(live.state["takes"]) == 1


def test_an_unsaved_adaptation_is_kept_when_a_fresh_model_knows_less(bench, tmp_path):
    live = bench(gestures=["fist", "pinch"])
    live.record()
    live.calibrate()
    live.do("save", name="me")
    live.do("open_model", file=live.state["saved"]["file"])
    live.record("fist")
    live.calibrate(adapts=True)
    assert live.state["model"]["forgets"] == ["pinch"]  # so the page promises to keep it
    live.calibrate()
    assert "adaptation" in emgzoo.load(tmp_path / "live/unsaved.safetensors").provenance
