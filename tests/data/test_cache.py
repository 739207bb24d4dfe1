import json
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest

import emgzoo
from emgzoo.data import RecordingsDataModule, open_cache, prepare
from emgzoo.data.cache.store import ensure_store
from tests.benchmarks.many_files import start, write_trials


@pytest.fixture
def source(db1, tmp_path):
    return shutil.copy(db1 / "S1_A1_E1.mat", tmp_path)


def test_the_cache_holds_the_whole_recording(source, tmp_path):
    original = emgzoo.read(source)
    (cached,) = open_cache(*prepare(source, tmp_path / "cache"))
    for name, value in vars(original).items():
        if isinstance(value, np.ndarray):
            np.testing.assert_allclose(getattr(cached, name), value, rtol=1e-6)
        else:
            assert getattr(cached, name) == value


def test_the_key_follows_content_and_settings(source, db1, tmp_path):
    (first,) = prepare(source, tmp_path / "cache")
    written = first.stat().st_mtime_ns
    assert prepare(db1 / "S1_A1_E1.mat", tmp_path / "cache") == [first]
    assert prepare(source, tmp_path / "cache", format="ninapro") == [first]
    assert first.stat().st_mtime_ns == written
    assert prepare(source, tmp_path / "cache", joints=[1, 2]) != [first]
    shutil.copy(db1 / "S2_A1_E1.mat", source)
    assert prepare(source, tmp_path / "cache") != [first]


def test_a_damaged_cache_is_refused_and_rebuilt(source, tmp_path):
    (path,) = prepare(source, tmp_path / "cache")
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(emgzoo.EmgzooError, match="damaged"):
        open_cache(path)
    assert len(open_cache(*prepare(source, tmp_path / "cache"))) == 1


def test_a_newer_format_says_to_upgrade(source, tmp_path):
    (path,) = prepare(source, tmp_path / "cache")
    with h5py.File(path, "r+") as file:
        file.attrs["emgzoo"] = json.dumps(json.loads(file.attrs["emgzoo"]) | {"format_version": 99})
    with pytest.raises(emgzoo.EmgzooError, match="upgrade emgzoo"):
        open_cache(path)


def test_one_process_builds_while_the_others_wait(tmp_path):
    builds = []

    def fill(file):
        builds.append(1)
        file["values"] = np.zeros(2**21)
        return {}

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: ensure_store(tmp_path / "store.h5", fill), range(4)))
    assert len(builds) == 1


def test_prepare_recovers_from_sigkill_in_mid_write(source, tmp_path):
    killed = (
        "import os, sys, h5py; from emgzoo.data import prepare;"
        "h5py.AttributeManager.__setitem__ = lambda *_: os.kill(os.getpid(), 9);"
        "prepare(*sys.argv[1:])"
    )
    cache = tmp_path / "cache"
    assert (
        subprocess.run([sys.executable, "-c", killed, source, cache]).returncode == -signal.SIGKILL
    )
    assert list(cache.glob(".*.partial")) and not list(cache.glob("*.h5"))
    assert len(open_cache(*prepare(source, cache))[0]) == len(emgzoo.read(source))
    assert not list(cache.glob(".*.partial"))


def calls_of(monkeypatch, owner, name):
    calls, usual = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(a[0]) or usual(*a, **k))
    return calls


def test_more_files_cost_no_more_listings_and_when_warm_no_more_opening(tmp_path, monkeypatch):
    listed, opened = calls_of(monkeypatch, os, "scandir"), calls_of(monkeypatch, h5py, "File")
    counts = []
    for files in (20, 40):
        root, cache = write_trials(tmp_path / f"{files}", files, 200), tmp_path / f"cache-{files}"
        cold = start(root, cache)
        opened.clear()
        assert start(root, cache) == cold
        counts.append((list(map(str, listed)).count(str(cache)), len(opened)))
    assert counts[0] == counts[1]


def test_a_datamodule_gives_the_files_own_samples_whatever_became_of_the_cache(source, tmp_path):
    def spoil(files):
        for file in files:
            file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])

    whole, cache = emgzoo.read(source), tmp_path / "cache"
    for pattern in ("nothing", "hashes/*", "*.h5"):
        spoil(cache.glob(pattern))
        stretches = RecordingsDataModule(source, split="time", cache=cache).load_part("train")
        for stretch in stretches:
            rows = slice(stretch.first_sample, stretch.first_sample + len(stretch))
            for name in ("emg", "gesture", "repetition"):
                np.testing.assert_allclose(vars(stretch)[name], vars(whole)[name][rows], rtol=1e-6)
        assert len(stretches) == 3


def cached(path, folder, **options):
    return [each for file in prepare(path, folder, **options) for each in open_cache(file)]


def test_a_containers_own_reader_is_not_given_a_devices_cache(tmp_path):
    rows = np.c_[np.arange(300) % 256, np.random.default_rng(0).normal(size=(300, 7))]
    np.savetxt(path := tmp_path / "a.txt", rows, delimiter=",", header="OpenBCI Raw EEG Data")
    assert cached(path, tmp_path / "cache", rate=200)[0].channels == 4
    assert cached(path, tmp_path / "cache", rate=200, format="text")[0].channels == 7


def test_a_file_that_was_labelled_alone_is_not_picked_from_its_folder(tmp_path):
    (lab := tmp_path / "lab").mkdir()
    for number in (1, 2):
        emg = np.random.default_rng(number).normal(size=300)
        np.savez(lab / f"{number}.npz", emg=emg, fs=200, subject=number)
    assert cached(lab / "1.npz", tmp_path / "cache", subject=2)[0].subject == "2"
    assert [each.source for each in cached(lab, tmp_path / "cache", subject=2)] == ["2.npz"]
