import gc
import os
import subprocess
import sys
import tempfile
import zipfile
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import pytest
from hypothesis import settings

from tests.live.driving import chromium, chromium_path

# Set before torch or wandb is imported, and inherited by every process that a test starts.
os.environ |= {
    "OMP_NUM_THREADS": "1",
    "COLUMNS": "200",  # tables are as wide as in a pipe, whatever terminal runs the tests
    "HF_HUB_OFFLINE": "1",
    "HF_HUB_DISABLE_TELEMETRY": "1",
    "HF_HUB_DISABLE_IMPLICIT_TOKEN": "1",
    "WANDB_MODE": "offline",
    "WANDB_ERROR_REPORTING": "false",
    "GLOO_SOCKET_IFNAME": os.environ.get("GLOO_SOCKET_IFNAME", "lo"),
    "MASTER_ADDR": "127.0.0.1",
    "CUDA_VISIBLE_DEVICES": "",
}
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection():
    gc.disable()  # importing makes many objects and little garbage


def pytest_itemcollected(item):
    if "real_data" in item.fixturenames:
        item.add_marker("slow")
    if "browser" in item.fixturenames:
        item.add_marker("walkthrough")


def pytest_collection_modifyitems(items):
    """The longest files go first and the shortest last, so that the workers end together.

    The one that mostly waits runs beside long ones, so that it leaves no core idle.
    """
    places = {"cluster": -1, "training": -1, "readers": 1, "recording": 2, "dsp": 2}
    waiting = {"test_lsl.py": -2}
    items.sort(key=lambda item: waiting.get(item.path.name, places.get(item.path.parent.name, 0)))


def pytest_collection_finish():
    """What is imported by now stays, and every full collection would go through all of it."""
    gc.freeze()
    gc.set_threshold(100_000)
    gc.enable()


@pytest.fixture(scope="module")
def browser():
    if not chromium_path() and not os.environ.get("EMGZOO_TEST_NEEDS_BROWSER"):
        pytest.skip("chromium is not on the PATH")
    with chromium() as launched:
        yield launched


@pytest.fixture
def brief_calibration(request):
    """Real recordings are still calibrated on in full."""
    from tests.helpers import calibrating_briefly

    with nullcontext() if "real_data" in request.fixturenames else calibrating_briefly():
        yield


@pytest.fixture
def no_pictures(monkeypatch):
    """A report's figures are still built, but not rendered, which is most of its time."""
    monkeypatch.setattr("emgzoo.reports.page.to_png", lambda *_: b"")
    monkeypatch.setattr("emgzoo.reports.page.to_vector", lambda *_: b"")
    monkeypatch.setattr("emgzoo.evaluation.explain._REPORT_WINDOWS", 16)


@pytest.fixture
def pictures(monkeypatch):
    """Lets `command` render them."""
    monkeypatch.setattr("emgzoo.evaluation.explain._REPORT_WINDOWS", 16)


@pytest.fixture(scope="session", autouse=True)
def _own_folders(tmp_path_factory):
    for name in ("EMGZOO_CACHE", "WANDB_CACHE_DIR", "WANDB_CONFIG_DIR", "WANDB_DATA_DIR"):
        os.environ[name] = str(tmp_path_factory.mktemp(name.lower()))


@pytest.fixture(scope="session", autouse=True)
def _no_callbacks_of_other_packages():
    """Each new Trainer would read every installed package's metadata in search of them."""
    with patch("lightning.fabric.utilities.registry.entry_points", lambda group: []):
        yield


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("EMGZOO_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("EMGZOO_TEST_DATA does not name a folder of real recordings")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def person():
    import emgzoo

    return emgzoo.simulate(movements=4, trial_seconds=4)


@pytest.fixture(scope="session")
def db1(tmp_path_factory):
    """Three simulated subjects in the layout of Ninapro DB1."""
    import emgzoo
    from tests.layouts import write_ninapro

    folder = tmp_path_factory.mktemp("db1")
    for subject in (1, 2, 3):
        recording = emgzoo.simulate(subject, movements=3, repetitions=10, trial_seconds=2.04)
        write_ninapro(recording, folder, database=1, subject=subject)
    return folder


@pytest.fixture(scope="session")
def calibrated(person):
    import emgzoo

    return emgzoo.finetune(emgzoo.load("metakernel"), person)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch, request):
    """Runs `emgzoo ...` in an empty folder, and returns its status, output and errors.

    `stdin` is the bytes of its standard input.
    """
    from emgzoo.cli.main import main

    if "pictures" not in request.fixturenames:
        request.getfixturevalue("no_pictures")
    monkeypatch.chdir(tmp_path)

    def run(*arguments, stdin=b""):
        with tempfile.TemporaryFile() as lines, monkeypatch.context() as patch:
            lines.write(stdin)
            lines.seek(0)
            patch.setattr(sys, "stdin", lines)
            status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def gesture_model():
    """Calibrated on the simulated armband."""
    import emgzoo
    from tests.armband import worn

    return emgzoo.finetune(emgzoo.load("metakernel-gesture"), worn((0, 1, 2, 3, 4) * 3))


@pytest.fixture(scope="session")
def installed_wheel(tmp_path_factory):
    """A folder for PYTHONPATH, with the wheel unpacked in it."""
    folder, root = tmp_path_factory.mktemp("wheel"), Path(__file__).parent.parent
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, root]
    subprocess.run(build, check=True, capture_output=True)
    zipfile.ZipFile(next(folder.glob("*.whl"))).extractall(folder / "site")
    return folder / "site"


@pytest.fixture(scope="session")
def everything():
    """Raw signal with all four targets, of which the level is missing at rest."""
    import emgzoo

    grid = emgzoo.data.simulate_grid(grid=(2, 3), rate=500, gestures=3, trial_seconds=1)
    return replace(grid, angles=grid.force * (grid.gesture[:, None] == [1, 2, 3]))
