"""Angle models and networks, whose input is turned back to how it was in calibration."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import emgzoo
from emgzoo.calibration.adapt import adapt_or_keep
from emgzoo.dsp.quality import channel_faults
from tests.armband import accuracy, found, unlabelled, worn
from tests.helpers import calibrating_briefly, small_model

MOVEMENTS = (0, 1, 0, 2, 0, 3, 0, 4, 0, 5)
UNEVEN = np.array([1.6, 0.7, 1.0, 1.4, 0.6, 1.2, 0.8, 1.5])


@pytest.fixture(scope="module", params=["metakernel", pytest.param("fit", marks=pytest.mark.slow)])
def mine(request):
    network = {"mode": "head", "distil": False, "steps": 30}
    options = {} if request.param == "metakernel" else network
    shown = worn(MOVEMENTS * 2, seconds=2)
    with calibrating_briefly():
        return emgzoo.finetune(emgzoo.load(request.param), shown, **options)


def r(model, **disturbance):
    return emgzoo.score(model, worn(MOVEMENTS, seed=2, seconds=2, **disturbance))["r"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("disturbance", "finding", "most_lost"),
    [
        ({}, "Nothing has changed.", 0),
        ({"turn": -1}, "The armband is turned by -1 electrode.", 0.02),
        ({"flip": True}, "The armband is flipped.", 0.02),
        ({"gains": UNEVEN}, "times as strong as before.", 0.015),
        ({"gains": np.arange(8) != 7}, "Channel 7 (counted from 0) is dead", 0.06),
    ],
)
def test_a_disturbance_is_named_and_undone(mine, disturbance, finding, most_lost):
    today = emgzoo.adapt(mine, unlabelled(worn(MOVEMENTS[::-1], seed=1, **disturbance)))
    assert finding in found(today)["findings"][0]
    assert r(today, **disturbance) >= r(mine) - most_lost


def test_rest_alone_is_refused(mine):
    with pytest.raises(emgzoo.EmgzooError, match="too few different movements"):
        emgzoo.adapt(mine, unlabelled(worn((0,) * 10, seed=1)))


def unstated(order, seed):
    """Two armbands, of which `order` picks the channels."""
    one, other = (worn(MOVEMENTS, seed=seed + n, seconds=1, turn=2.5 * n) for n in (0, 1))
    return replace(one, emg=np.hstack([one.emg, other.emg])[:, order], rings=None)


@pytest.mark.parametrize(
    ("order", "turns"),
    [
        ([6, 7, *range(6)], [2]),
        ([7, *range(7), 8, 9], [1]),
        ([7, *range(7), *range(10, 16), 8, 9], [1, -2]),
        (list(range(8)), []),
    ],
)
def test_rings_that_nobody_stated_are_found(order, turns):
    mine = emgzoo.finetune(emgzoo.load("metakernel"), unstated(sorted(order), 0))
    today = emgzoo.adapt(mine, unlabelled(unstated(order, 2)))
    assert found(today)["turns"] == turns and emgzoo.score(today, unstated(order, 4))["r"] > 0.9


@pytest.mark.parametrize(
    ("order", "rings"), [([0, 5, 2, 3, 4, 1, 6, 7], None), ([6, 7, *range(6)], ())]
)
def test_channels_in_an_order_that_the_layout_does_not_allow_are_refused(order, rings):
    mine = emgzoo.finetune(emgzoo.load("metakernel"), unstated(sorted(order), 0))
    with pytest.raises(emgzoo.EmgzooError, match=r"another order.*--rings"):
        emgzoo.adapt(mine, replace(unlabelled(unstated(order, 2)), rings=rings))


def test_labelled_angles_teach_a_new_movement_and_keep_the_old():
    mine = emgzoo.finetune(emgzoo.load("metakernel"), worn(MOVEMENTS[:8] * 2, seconds=2))
    today = emgzoo.adapt(mine, worn((0, 1, 0, 2, 0, 5), seed=1, seconds=2, turn=1))
    assert r(today, turn=1) > max(r(mine), 0.9)


@pytest.mark.slow
def test_a_network_learns_a_new_gesture_after_a_turn():
    network = small_model("multistream-wpta")
    mine = emgzoo.finetune(network, worn((0, 1, 2, 3, 4) * 2), steps=150, from_scratch=True)
    today = emgzoo.adapt(mine, worn(range(6), seed=1, turn=2))
    assert found(today)["turns"] == [2] and "Gesture 5 was added." in found(today)["findings"]
    assert accuracy(today, worn(range(6), seed=2, turn=2)) > 0.85


@pytest.mark.slow
@pytest.mark.export
def test_an_adapted_model_is_saved_and_exported_with_its_realignment(tmp_path):
    mine = emgzoo.finetune(emgzoo.load("metakernel"), worn(MOVEMENTS, seconds=2))
    shown = worn(MOVEMENTS, seed=1, turn=2, gains=UNEVEN * (np.arange(8) != 0))
    today = emgzoo.adapt(mine, unlabelled(shown))
    today.save(tmp_path / "me.safetensors")
    today.export(tmp_path / "me.onnx")
    expected = today.predict(shown).angles
    loaded = emgzoo.load(tmp_path / "me.safetensors")
    np.testing.assert_array_equal(loaded.predict(shown).angles, expected)
    exported = emgzoo.load_exported(tmp_path / "me.onnx")
    np.testing.assert_allclose(exported.predict(shown).angles, expected, atol=0.1)
    back = emgzoo.adapt(loaded, unlabelled(worn(MOVEMENTS, seed=3)))
    assert r(back) == pytest.approx(r(mine), abs=1e-6)


def test_a_channel_that_was_dead_in_calibration_does_no_harm_when_it_returns():
    recording = worn(MOVEMENTS, seconds=2)
    with pytest.warns(emgzoo.EmgzooWarning):
        broken = replace(recording, emg=recording.emg * (np.arange(8) != 2))
        mine = emgzoo.finetune(emgzoo.load("metakernel"), broken)
    assert r(mine) == pytest.approx(r(mine, gains=np.arange(8) != 2), abs=1e-6) and r(mine) > 0.85


@pytest.mark.parametrize(
    ("value", "unit", "is_dead"), [(0, 1, True), (5, 1, True), (0, 1e-4, True), (None, 1, False)]
)
def test_a_file_a_stream_and_adapt_name_the_same_dead_channel(
    calibrated, person, value, unit, is_dead
):
    """An envelope's channel, which is zero, or frozen in mid-effort, or only rests."""
    emg = unit * person.emg[:2500]
    if is_dead:
        emg[:, 3] = value * emg.mean()
    else:
        emg = np.tile(person.emg.min(axis=0), (1500, 1))
        emg[:, 4:] = person.emg[:30, 4:].repeat(50, axis=0)
    today, live = emgzoo.Recording(emg, 100, kind="envelope"), calibrated.stream(100, "torch")
    with warnings.catch_warnings(action="ignore"):
        live.push(emg)
        dead = found(adapt_or_keep(calibrated, [today])).get("dead", [])
    assert dead == channel_faults([today])["dead"] == [3] * is_dead
    assert (live.health[3] == "dead") == is_dead


def test_a_long_rest_on_an_envelopes_floor_kills_no_channel(calibrated, person):
    emg = np.tile(person.emg.min(axis=0), (3000, 1))
    emg[:, 4:] *= np.random.default_rng(0).uniform(1, 1.2, (3000, 6))
    with pytest.raises(emgzoo.EmgzooError, match="too few"):  # a dead one would be filled in
        emgzoo.adapt(calibrated, emgzoo.Recording(emg, 100, kind="envelope"))
