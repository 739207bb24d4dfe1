"""The manual's examples for other runtimes, and each route on real recordings."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

import emgzoo
from tests.helpers import ROOT, blocks_of
from tests.outside import assert_alike, real_case, run_graph

pytestmark = [pytest.mark.export, pytest.mark.filterwarnings("ignore::emgzoo.EmgzooWarning")]


def in_node(file, emg, folder):
    ((_, script),) = (b for b in blocks_of("inference.md") if b[0] == "javascript")
    (folder / "decode.mjs").write_text(script)
    modules = Path(os.environ.get("EMGZOO_TEST_NODE_MODULES", ROOT / ".venv/node_modules"))
    (folder / "node_modules").symlink_to(modules)
    lines = "".join(",".join(map(repr, sample)) + "\n" for sample in emg.tolist())
    command = ["node", "decode.mjs", file]
    printed = subprocess.check_output(command, input=lines, text=True, cwd=folder)
    return np.loadtxt(printed.splitlines(), delimiter=",")


@pytest.mark.parametrize("name", emgzoo.list_models())
def test_every_checkpoint_on_real_recordings(name, real_data, tmp_path):
    model, test = real_case(name, real_data)
    model.export(file := tmp_path / "me.onnx", rate=test.rate)
    got, expected = run_graph(file, test.emg), model.predict(test)
    assert_alike(got, expected)
    if name in ("metakernel", "metakernel-gesture", "sbert-ohem", "lstm"):
        field = "angles" if "angles" in got else "gesture"
        assert_alike(got | {field: in_node(file, test.emg, tmp_path)}, expected)


def test_the_hand_in_mujoco_follows_the_person():
    ((_, example),) = (block for block in blocks_of("live.md") if "import mujoco" in block[1])
    exec(example, names := {})
    postures, angles = np.array(names["postures"]), names["trial"].angles[3::4]
    moved = np.ptp(angles, axis=0).argmax()
    assert np.corrcoef(postures[:, moved], angles[:, moved])[0, 1] > 0.9
    assert postures.min() > -0.1 and 0.7 < postures.max() < 1.5
