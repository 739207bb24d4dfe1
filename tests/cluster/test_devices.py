import numpy as np
import pytest
import torch
from hypothesis import given, strategies as st
from scipy.linalg import fractional_matrix_power
from torch.utils import backend_registration

from emgzoo.cli.diagnostics import doctor
from emgzoo.models.core.across_ranks import batch_norm_over_ranks
from emgzoo.models.core.blocks import inverse_square_root
from tests.forked import python
from tests.helpers import ROOT


@pytest.mark.slow
@pytest.mark.skipif(
    not hasattr(backend_registration, "_setup_privateuseone_for_python_backend"),
    reason="this torch cannot register a device written in Python",
)
def test_every_architecture_on_a_simulated_second_device():
    assert python("-m", "pytest", "-q", "tests/cluster/on_strict_device.py", cwd=ROOT) == 0


@given(st.integers(1, 60), st.floats(0, 3), st.integers(0, 99))
def test_the_inverse_square_root_is_scipys(size, decades, seed):
    noise = np.random.default_rng(seed).normal(size=(20, size)) * np.logspace(0, decades / 3, size)
    matrix = noise.T @ noise / 20 + 0.025 * np.eye(size)
    ours = inverse_square_root(torch.tensor(matrix, dtype=torch.float32))
    np.testing.assert_allclose(ours, fractional_matrix_power(matrix, -0.5).real, atol=5e-3)


@pytest.mark.parametrize("options", [{}, {"momentum": None}, {"affine": False}])
def test_batch_norm_over_one_rank_is_torchs(monkeypatch, options):
    monkeypatch.setattr(torch.distributed, "all_reduce", lambda _: None)
    ours, theirs = (torch.nn.BatchNorm2d(3, **options) for _ in range(2))
    x = torch.randn(5, 3, 2, 4, generator=torch.Generator().manual_seed(0)).requires_grad_()
    for _ in range(2):
        outputs = batch_norm_over_ranks(ours, 3 * x + 1), theirs(3 * x + 1)
        torch.testing.assert_close(*outputs)
    torch.testing.assert_close(*(torch.autograd.grad(y.sin().sum(), x) for y in outputs))
    torch.testing.assert_close(ours.state_dict(), theirs.state_dict())


@pytest.mark.slow
def test_the_doctor_passes_here(command, tmp_path):
    status, out, _ = command("doctor", "--cache", tmp_path / "cache")
    assert status == 0 and out.count("ok  ") == 7 and "no launcher" in out
    assert not list((tmp_path / "cache").iterdir())


@pytest.mark.parametrize("fault", ["wrong sums", "no locks"])
def test_the_doctor_reports_a_fault_and_goes_on(command, monkeypatch, fault):
    if fault == "wrong sums":
        monkeypatch.setattr(torch.nn.Linear, "forward", lambda layer, x: x @ layer.weight.T / 2)
    else:
        monkeypatch.setattr(doctor, "locked", lambda _: memoryview(b""))
    for check in ("training", "fine_tuning"):
        monkeypatch.setattr(doctor, check, lambda _: "reached")
    status, out, _ = command("doctor")
    assert status == 1 and "reached" in out
    assert ("FAILED cpu, decoding" if fault == "wrong sums" else "FAILED Cache") in out
