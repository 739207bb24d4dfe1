"""The prompt, the target and the live hand show the same movement."""

from dataclasses import replace

import numpy as np
import pytest

import emgzoo
from emgzoo.hand.figure import figure_of_model, figure_of_table
from emgzoo.live.page.reaching import InUse
from emgzoo.live.page.repertoire import Repertoire
from emgzoo.postures.movements import PARTS, movement_named
from emgzoo.postures.table import load_postures
from tests.helpers import ROOT

TABLES = ("nominal-fingers", "nominal-wrist-grasps", "fingers")


def shares(pose):
    return np.array([pose.get(part, 0) for part in PARTS])


@pytest.mark.parametrize("table", TABLES)
def test_each_posture_of_a_table_is_drawn_as_its_name_says(table):
    repertoire = Repertoire.to_prompt(emgzoo.load("metakernel"), table)
    for movement, name in repertoire.names.items():
        drawn = shares(repertoire.pose(movement))
        np.testing.assert_allclose(drawn, shares(movement_named(name).pose), atol=0.1, err_msg=name)
    assert not shares(repertoire.figure.pose(repertoire.postures.rest)).any()


def test_the_nominal_fingers_move_one_digit_each_and_extend_the_gloves_table():
    nominal, glove = load_postures("nominal-fingers"), load_postures("fingers")
    assert nominal.joints == [*glove.joints, "thumb_abduction", "thumb_rotation"]
    assert glove.names.items() < nominal.names.items()
    for movement, name in nominal.names.items():
        moved = np.array(nominal.joints)[nominal.held(movement) != 0]
        assert {joint.split("_")[0] for joint in moved} == {name.split()[0]}


@pytest.mark.slow
@pytest.mark.parametrize("table", [None, *TABLES[1:]])
def test_a_person_who_copies_each_prompt_sees_it_on_the_live_hand_and_reaches_it(bench, table):
    live = bench("metakernel", postures=table)
    live.record()
    live.calibrate()
    prompts = {name: shares(each["pose"]) for name, each in live.movements.items()}
    for name, each in live.movements.items():
        drawn = shares(live.make(each["pose"])["pose"])
        distances = {other: np.linalg.norm(drawn - pose) for other, pose in prompts.items()}
        assert min(distances, key=distances.get) == name
        assert distances[name] < 0.6 * np.linalg.norm(prompts[name])
    live.do("start_test")
    targets = {}
    while (test := live.state["test"])["running"]:
        targets |= {test["target"]["name"]: test["target"]["pose"]} if test["target"] else {}
        live.run(0.5)
    assert len(targets) == 6 and test["completed"] >= 5
    assert all(pose == live.movements[name]["pose"] for name, pose in targets.items())


@pytest.mark.parametrize(
    "words", ["release grip", "open fist", "closer", "index", "fist+open hand", "pinch+wave", ""]
)
def test_only_a_whole_known_phrase_has_a_picture(words):
    assert movement_named(words) is None


def test_known_phrases_in_any_spelling_and_in_pairs():
    lifted = movement_named("Finger_Extension").pose
    assert set(lifted.values()) == {-1} and not any("wrist" in part for part in lifted)
    assert movement_named("lift  pinky").instruction == "Lift your little finger"
    both = movement_named("Wave-In + fist").pose
    assert both == movement_named("fist").pose | {"wrist_flexion": 1}
    assert all(map(movement_named, Repertoire.learnt_by(emgzoo.load("myo-wrist")).names.values()))


def test_a_table_of_ones_own_is_drawn_by_its_joints_or_not_at_all(tmp_path):
    (tmp_path / "t.csv").write_text("gesture,name,thumb,fingers\n1,claw,0,45\n2,squeeze,60,90\n")
    claw = figure_of_table(own := load_postures(tmp_path / "t.csv")).pose(own.held(1))
    assert (claw["ring_pip"], claw["thumb_ip"]) == (0.5, 0)
    undrawable = Repertoire.to_prompt(emgzoo.load(ROOT / "tests/fixtures/prompted-v2.safetensors"))
    assert [undrawable.pose(movement) for movement in undrawable.names] == [None, None]


@pytest.mark.usefixtures("brief_calibration")
def test_a_model_of_a_glove_is_asked_only_for_what_its_joints_can_show(person):
    gloved = replace(person[:2000], joint_names=load_postures("fingers").joints)
    model = emgzoo.finetune(emgzoo.load("metakernel"), gloved)
    in_use = InUse.of(model, Repertoire.to_prompt(model))
    asked = {in_use.known.names[target] for target in in_use.targets}
    assert "index flexion" in asked and not asked & {"thumb adduction", "thumb abduction"}


def test_a_cameras_angles_fall_as_the_live_hand_bends(person, tmp_path):
    camera = replace(person[:2000], joint_names=load_postures("fingers").joints, angle_unit=None)
    camera.angles = 175 - 90.0 * (camera.gesture > 0)[:, None].repeat(10, axis=1)
    (tmp_path / "t.csv").write_text("gesture,thumb,fingers\n0,175,175\n1,100,80\n")
    table, model = load_postures(tmp_path / "t.csv"), emgzoo.load("metakernel")
    figures = figure_of_model(emgzoo.finetune(model, camera)), figure_of_table(table)
    for figure, bent in zip(figures, (camera.angles.min(axis=0), table.held(1)), strict=True):
        assert figure.pose(bent)["index_pip"] > 0.8


def test_a_held_thumb_is_drawn_out_and_then_relaxed(bench):
    live = bench("metakernel", postures="fingers")
    live.record("thumb abduction", "index flexion")
    live.calibrate()
    # The glove's table has the hand rest nearly where this movement holds it.
    assert live.make({"thumb_abduction": 1})["pose"]["thumb_abduction"] > 0.5
    live.run(2)
    assert live.state["output"]["pose"]["thumb_abduction"] < 0.2


def test_a_word_that_is_taken_for_rest_is_named(bench):
    with pytest.warns(emgzoo.EmgzooWarning, match="'neutral' is taken for rest"):
        live = bench(gestures=["neutral", "fist", "release grip"])
    assert [each["pose"] is None for each in live.movements.values()] == [False, True]
    with pytest.raises(emgzoo.EmgzooError, match="'Relax' is taken for rest"):
        live.do("add_gesture", word="Relax")


@pytest.mark.slow
def test_angles_come_with_a_confidence_that_falls_for_a_movement_that_was_not_learnt(bench):
    live = bench("metakernel")
    live.record("index flexion", "middle flexion", "thumb abduction", repetitions=2)
    result = live.calibrate()
    assert result["grade"] == "good"  # although most joints were never asked to move
    known, new = (live.make(movement_named(name).pose) for name in ("middle flexion", "fist"))
    assert known["confidence"] > 0.5 > new["confidence"]


@pytest.mark.slow
def test_a_pair_is_learnt_drawn_and_tested_without_being_prompted(bench):
    live = bench(gestures=["wave in", "wave out", "pronation"])
    live.record(repetitions=2)
    assert live.page.repertoire.possible_pairs == [(1, 3), (2, 3)]
    live.do("use_pair", pair=[1, 3], is_used=True)
    assert "Not tested: wave in+pronation." in live.calibrate()["sentences"]
    both = {"wrist_flexion": 1, "wrist_pronation": 1}
    shown = live.make(both)
    assert (shown["word"], shown["pose"]) == ("wave in+pronation", both)
    assert len(live.page.in_use.targets) == 4
    live.do("save", name="me")
    live.do("open_model", file=live.state["saved"]["file"])
    assert list(live.movements) == ["wave in", "wave out", "pronation"] and len(live.learnt()) == 4


def test_a_model_of_both_targets_is_scored_on_its_gestures_too(bench):
    first = bench(gestures=["fist", "pinch"])
    first.record()
    both = {"targets": ["angles", "gesture"], "postures": "nominal-wrist-grasps"}
    model = emgzoo.finetune(emgzoo.load("metakernel"), first.recording(), **both)
    live = bench(model.with_smoothing(min_confidence=1.0))  # which withholds every gesture
    live.record("fist", "pinch", repetitions=2)
    result = live.calibrate(adapts=True)
    assert "correlation of" in (said := result["sentences"][0]) and "right 0% of the time" in said
    assert result["grade"] == "poor" and result["confusions"][0].endswith("nothing")
