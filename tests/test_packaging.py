"""An installed copy works from outside the checkout, with its recipes and checkpoints."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow


def test_a_wheel_runs_the_demo_and_a_recipe(tmp_path, db1, installed_wheel):
    program = (
        "import sys, emgzoo; from emgzoo.cli.main import main;"
        "assert emgzoo.__file__.startswith(sys.argv[1]);"
        "assert not main(['demo', 'metakernel']) and not main(['models', 'fit']);"
        "fit = ['fit', 'pretrain/sbert-ohem', '--print-config', '--data.root', sys.argv[2]];"
        "assert not main(fit)"
    )
    environment = os.environ | {"PYTHONPATH": str(installed_wheel)}
    command = [sys.executable, "-c", program, installed_wheel, db1]
    out = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
    assert "r after" in out and "loss: ohem" in out
