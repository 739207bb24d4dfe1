"""How like the calibration a moment is, and what `min_confidence` makes of that."""

import csv
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, strategies as st

import emgzoo
from emgzoo.dsp.smoothing import Hold
from emgzoo.models.core.familiarity import Familiarity
from tests.armband import RATE, worn
from tests.helpers import calibrating_briefly

KNOWN = (0, 1, 0, 2, 0, 3, 0, 4)


@pytest.fixture(scope="module", params=["metakernel", pytest.param("tcn", marks=pytest.mark.slow)])
def mine(request):
    options = (
        {} if request.param == "metakernel" else {"mode": "head", "distil": False, "steps": 100}
    )
    with calibrating_briefly():
        return emgzoo.finetune(emgzoo.load(request.param), worn(KNOWN * 2, seconds=2), **options)


def usual(model, emg):
    """Over the last second and a half."""
    return np.median(model.predict(emg, RATE, kind="raw").confidence[-37:])


def test_what_was_never_calibrated_comes_out_unsure(mine):
    known, random = worn((2, 0, 3), seed=1, seconds=2).emg, np.random.default_rng(0)
    noise = known.std() * random.standard_normal(known.shape)
    slips = np.exp(random.standard_normal((12, 8))).repeat(100, axis=0)
    assert usual(mine, known) > 0.6
    assert usual(mine, worn((2, 0, 5), seed=1, seconds=2).emg) < 0.4
    assert usual(mine, noise) < 0.4
    assert usual(mine, 0.3 * known + 0.5 * slips * noise) < 0.4, "a loose armband"


def test_the_unit_of_the_signal_does_not_matter():
    each = []
    for gain in (1.0, 1e-6):
        model = emgzoo.finetune(emgzoo.load("metakernel"), worn(KNOWN, seconds=2, gains=gain))
        each.append(model.predict(worn((0, 5, 1), seed=1, gains=gain)).confidence)
    np.testing.assert_allclose(*each, atol=0.01)


def test_a_hook_on_the_kernel_still_reaches_predict(calibrated, person):
    hooked = calibrated.copy()
    hooked.register_forward_hook(lambda *given: {"angles": 0 * given[2]["angles"]})
    out = hooked.predict(person[:200])
    assert not np.ptp(out.angles, axis=0).any()
    np.testing.assert_allclose(out.confidence, calibrated.predict(person[:200]).confidence)


def test_the_formula_by_hand():
    """The corners of a square lie 2 apart, which is more than their spread of root 2."""
    familiarity = Familiarity(torch.tensor([[1.0, 1], [1, -1], [-1, -1], [-1, 1]]) + 7)
    odds = (0.9 * 2 / np.array([0.25, 1, 4, 400])) ** 3
    got = familiarity(torch.tensor([[1.0, 1.5], [0, 1], [3, 1], [21, -1]]) + 7)
    np.testing.assert_allclose(got[:, 0], odds / (1 + odds), rtol=0.01)


def test_unsure_angles_hold_the_last_sure_ones(mine):
    known = worn((0, 3), seed=1, seconds=2).emg
    emg = np.vstack([known, 200 * np.random.default_rng(0).standard_normal((400, 8)), known, known])
    smooth = mine.with_smoothing(smoother="exponential", hold_broken=False)
    guarded = smooth.with_smoothing(min_confidence=0.3)
    free, out = smooth.predict(emg, RATE, kind="raw"), guarded.predict(emg, RATE, kind="raw")
    unsure = np.flatnonzero(out.confidence[1:] < 0.3) + 1
    assert set(range(110, 150)) <= set(unsure) and unsure[-1] < len(out) - 10
    np.testing.assert_array_equal(out.angles[unsure], out.angles[unsure - 1])
    assert np.ptp(free.angles[unsure], axis=0).min() > 1
    np.testing.assert_allclose(out.angles[-1], free.angles[-1], atol=0.5)
    live = guarded.stream(RATE, "torch")
    rows = [live.push(chunk).angles for chunk in np.array_split(emg, 91)]
    np.testing.assert_allclose(np.vstack(rows), out.angles, atol=1e-2)


@given(st.lists(st.booleans(), min_size=2, max_size=30), st.data())
def test_holding_is_the_same_in_any_chunks(is_sure, data):
    values, hold, expected = np.arange(1.0, len(is_sure) + 1)[:, None], Hold(), [0.0]
    for value, sure in zip(values[:, 0], is_sure, strict=True):
        expected.append(value if sure else expected[-1])
    cut, is_sure = data.draw(st.integers(1, len(values) - 1)), np.array(is_sure)
    held = [hold(values[rows], is_sure[rows]) for rows in (slice(cut), slice(cut, None))]
    assert np.vstack(held)[:, 0].tolist() == expected[1:]


@pytest.mark.slow
@pytest.mark.export
def test_a_saved_model_and_its_export_give_the_same_confidence(mine, tmp_path):
    mine.save(tmp_path / "m.safetensors")
    mine.export(tmp_path / "m.onnx")
    test = worn((0, 5, 1), seed=1, seconds=1)
    for opened in (
        emgzoo.load(tmp_path / "m.safetensors"),
        emgzoo.load_exported(tmp_path / "m.onnx"),
    ):
        assert opened.stream(RATE).push(test.emg[:1]).confidence.shape == (0,)
        np.testing.assert_allclose(
            opened.predict(test).confidence, mine.predict(test).confidence, atol=2e-3
        )


def test_a_gesture_with_force_is_as_sure_as_it_is_likely_until_the_signal_is_odd(gesture_model):
    out = gesture_model.predict(worn((1, 2), seed=1))
    assert np.mean(out.confidence == out.gesture_probabilities.max(axis=1)) > 0.8
    guarded = gesture_model.with_smoothing(min_confidence=0.2, hold_broken=False)
    loud = guarded.predict(worn((1,), gains=30.0))
    assert (loud.gesture == -1).all() and not loud.strengths.any() and not np.ptp(loud.force)


def test_a_model_without_a_calibration_has_none_and_says_so(person):
    pooled = emgzoo.models.TCN().eval()
    pooled.fit_front_end(emgzoo.data.RecordingsDataModule(person))
    assert pooled.predict(person[:100]).confidence is None
    with pytest.raises(emgzoo.EmgzooError, match="min_confidence cannot hold"):
        pooled.with_smoothing(min_confidence=0.5).predict(person[:100])


def test_it_reaches_the_sinks(calibrated, person, tmp_path):
    updates, file = [], tmp_path / "out.csv"
    with emgzoo.run_live(
        calibrated, person[:40], [updates.append, f"csv:{file}"], page=False
    ) as run:
        run.wait()
    expected = calibrated.predict(person[:40]).confidence
    rows = [row for row in csv.DictReader(file.read_text().splitlines()) if row["ok"] == "1"]
    np.testing.assert_allclose([float(row["confidence"]) for row in rows], expected, atol=2e-3)
    heard = np.hstack([update.confidence for update in updates if update.status == "ok"])
    np.testing.assert_allclose(heard, expected, atol=2e-3)


def test_the_report_says_when_the_test_is_unlike_the_calibration(no_pictures):
    test = replace(worn((5, 5, 1), seed=1, turn=3), gesture=None)
    report = emgzoo.evaluate(
        "metakernel", worn(KNOWN, seconds=2), test=test, methods="fine-tuned", budgets=4
    )
    assert report.scores()["confidence"] < 0.4 and "unlike the calibration" in report.html()
