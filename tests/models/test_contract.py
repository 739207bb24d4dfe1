"""What every architecture must do. A new file in emgzoo/models is picked up here."""

import numpy as np
import pytest

import emgzoo
from emgzoo.models.registry import built_in
from emgzoo.testing import CHECKS, check_architecture
from tests.helpers import SMALL, small_model

pytestmark = pytest.mark.usefixtures("brief_calibration")

MARKS = {"is causal": (), "exports": pytest.mark.export}


@pytest.mark.parametrize(
    "check", [pytest.param(check, marks=MARKS.get(check, pytest.mark.slow)) for check in CHECKS]
)
@pytest.mark.parametrize("name", sorted(built_in()))
def test_the_contract(name, check):
    check_architecture(name, check, **SMALL.get(name, {}))


@pytest.mark.parametrize("name", sorted(built_in()))
def test_it_learns_all_four_targets_and_streams_them_at_once(
    name, everything, tmp_path, monkeypatch
):
    targets = ["force_level", "angles", "gesture", "force"]
    model = emgzoo.finetune(small_model(name), everything, targets=targets, steps=2, distil=False)
    model.save(tmp_path / "model.safetensors")
    decoded = emgzoo.load(tmp_path / "model.safetensors").predict(everything[:500])
    assert [getattr(decoded, n).shape[1:] for n in targets] == [(), (3,), (), (1,)]
    assert np.isfinite(decoded.angles).all() and np.isfinite(decoded.force).all()
    np.testing.assert_allclose(decoded.gesture_probabilities.sum(axis=1), 1)

    monkeypatch.delattr("torch.onnx.export")  # so our own tracer must follow it
    streamed = model.stream(500, "onnx").push(everything.emg[:500])
    for field in ("angles", "force", "gesture_probabilities", "force_level_probabilities"):
        np.testing.assert_allclose(getattr(streamed, field), getattr(decoded, field), atol=1e-3)
