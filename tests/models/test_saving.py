import json

import pytest
import safetensors.torch
import torch

import emgzoo
from emgzoo import EmgzooError
from emgzoo.storage.model_header import read_model_header
from tests.helpers import ROOT

SAVED = ROOT / "tests" / "fixtures" / "model-v1.safetensors"


def rewritten(tmp_path, change):
    header, tensors = read_model_header(SAVED), safetensors.torch.load_file(SAVED)
    change(header, tensors)
    path = tmp_path / "changed.safetensors"
    safetensors.torch.save_file(tensors, path, {"emgzoo": json.dumps(header)})
    return path


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda h, t: h.update(format_version=99), "newer.*upgrade emgzoo"),
        (lambda h, t: h.update(format="other"), "not an emgzoo saved model"),
        (lambda h, t: h.update(architecture="os.system"), "unknown architecture"),
        (lambda h, t: h.pop("pipeline"), "damaged"),
        (lambda h, t: t.pop("head.bias"), "missing or extra.*head.bias"),
        (lambda h, t: t.update(extra=torch.zeros(1)), "missing or extra"),
        (lambda h, t: t["head.bias"].fill_(torch.nan), "NaN"),
        (lambda h, t: h["hyperparameters"].update(width=2**24), "has shape"),
        (lambda h, t: h["hyperparameters"].update(layers=10**9), "claims"),
        (lambda h, t: h["pipeline"]["equipment"].update(channels=10**6), "past the limit"),
        (lambda h, t: h["pipeline"]["front_end"].update(window=1e9), "too long"),
        (lambda h, t: h["pipeline"]["targets"]["angles"]["spread"].pop(), "damaged"),
    ],
)
def test_loading_is_strict(tmp_path, change, cause):
    with pytest.raises(EmgzooError, match=rf"changed\.safetensors.*{cause}"):
        emgzoo.load(rewritten(tmp_path, change))


@pytest.mark.parametrize("length", [0, 5, 200, -10])
def test_a_truncated_file(tmp_path, length):
    (tmp_path / "cut.safetensors").write_bytes(SAVED.read_bytes()[:length])
    with pytest.raises(EmgzooError, match=r"cut\.safetensors.*whole"):
        emgzoo.load(tmp_path / "cut.safetensors")


def test_foreign_files(tmp_path):
    safetensors.torch.save_file({"weight": torch.zeros(1)}, tmp_path / "other.safetensors")
    torch.save({"weight": torch.zeros(1)}, tmp_path / "pickle.pt")
    for name, cause in (("other.safetensors", "not an emgzoo"), ("pickle.pt", "not a safetensors")):
        with pytest.raises(EmgzooError, match=cause):
            emgzoo.load(tmp_path / name)


def test_loading_leaves_the_random_state_alone():
    before = torch.get_rng_state()
    emgzoo.load(SAVED)
    assert torch.equal(before, torch.get_rng_state())
