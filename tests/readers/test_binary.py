"""MATLAB, numpy, EDF and WFDB files: their content, their claims, and damage to them."""

import datetime
import struct
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import emgzoo
from emgzoo.errors import EmgzooError

EMG = np.random.default_rng(0).normal(size=(200, 3)).round(3)
SECONDS = np.arange(200) / 200


def save_v73(path, variables):
    pytest.importorskip("pymatreader")
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            stored = file.create_dataset(name, data=np.atleast_2d(value).T.astype(float))
            stored.attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_edf(path, variables):
    edfio = pytest.importorskip("edfio")
    signal, file = (edfio.EdfSignal, edfio.Edf)
    if path.suffix == ".bdf":
        signal, file = edfio.BdfSignal, edfio.Bdf
    signals = [signal(x, 200, label=f"M{i}", physical_dimension="mV") for i, x in enumerate(EMG.T)]
    signals += [signal(x, len(x), label=name) for name, x in variables.items() if name == "Force"]
    notes = [edfio.EdfAnnotation(0.25, 0.5, "fist")]
    file(signals, annotations=notes, starttime=datetime.time(9, 30)).write(path)


def save_wfdb(path, variables):
    pytest.importorskip("wfdb")
    (EMG * 1000).round().astype("<i2").tofile(path.with_suffix(".dat"))
    signals = "".join(f"{path.stem}.dat 16 1000/µV 16 0 0 0 0 M{i}\n" for i in range(3))
    path.write_text(f"{path.stem} 3 200 200\n{signals}", encoding="utf-8")


WRITERS = {
    "v5.mat": savemat,
    "v7.mat": lambda path, variables: savemat(path, {"s": variables}, do_compression=True),
    "v73.mat": save_v73,
    "a.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "a.npy": lambda path, variables: np.save(path, np.c_[SECONDS, variables["emg"]]),
    "a.edf": save_edf,
    "a.bdf": save_edf,
    "a.hea": save_wfdb,
    "a.csv": lambda path, _: np.savetxt(path, np.c_[SECONDS, EMG], "%.3f", ",", header="t,a,b,c"),
}


def write(folder, name, **variables):
    WRITERS[name](folder / name, variables or {"emg": EMG, "fs": 200})
    return folder / name


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_on_disk_and_zipped(tmp_path, name):
    path = write(tmp_path, name)
    files = list(tmp_path.iterdir())
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for file in files:
            archive.write(file, f"inner/{file.name}")
    for recording in (emgzoo.read(path), emgzoo.read(tmp_path / "all.zip")):
        assert recording.rate == 200
        assert_allclose(recording.emg, EMG, atol=1e-4)


@pytest.mark.parametrize("name", list(WRITERS)[:-1])
@pytest.mark.parametrize("share", [0, 0.01, 0.6])
def test_truncated_files(tmp_path, refusal, name, share):
    path = write(tmp_path, name)
    cut = path.with_suffix(".dat") if name == "a.hea" else path
    cut.write_bytes(cut.read_bytes()[: int(share * cut.stat().st_size)])
    message = refusal(path)
    assert message.startswith(name)
    assert "truncated" in message


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(("variable", "value"), [("RECORDING_BYTES", "4000"), ("CHANNELS", "2")])
def test_limits_hold_for_every_format(tmp_path, refusal, monkeypatch, name, variable, value):
    monkeypatch.setenv(f"EMGZOO_MAX_{variable}", value)
    assert f"EMGZOO_MAX_{variable}" in refusal(write(tmp_path, name))


HUGE = struct.pack("<2i", 2**30, 3)


@pytest.mark.parametrize(
    ("name", "variables", "honest", "claim"),
    [
        ("v5.mat", {}, struct.pack("<2i", 200, 3), HUGE),
        ("v5.mat", {"s": {"emg": EMG}}, struct.pack("<2i", 200, 3), HUGE),
        ("v5.mat", {"s": {"c": np.ones((7, 3), object)}}, struct.pack("<2i", 7, 3), HUGE),
        ("a.npy", {}, b"(200, 4), }        ", b"(20000000000, 4), }"),
        ("a.edf", {}, b"1       1       4", b"999999991       4"),
        ("a.hea", {}, b"200 200", b"200 20000000000"),
    ],
)
def test_claims_are_refused_before_allocating(tmp_path, refusal, name, variables, honest, claim):
    path = write(tmp_path, name, **variables)
    assert honest in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(honest, claim))
    refusal(path)  # imports happen here, outside the measurement
    tracemalloc.start()
    message = refusal(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "past the limit" in message
    assert peak < 2**22


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [name for name in WRITERS if name != "v73.mat"])
@settings(derandomize=True, max_examples=25, deadline=None, database=None)
@given(changes=st.dictionaries(st.integers(0, 400), st.integers(0, 255), min_size=1, max_size=4))
def test_damage_gives_a_recording_or_one_line(tmp_path_factory, name, changes):
    path = write(tmp_path_factory.getbasetemp(), name)
    content = bytearray(path.read_bytes())
    for place, byte in changes.items():
        content[place % len(content)] = byte
    path.write_bytes(content)
    try:
        assert np.isfinite(emgzoo.read(path).emg).all()
    except EmgzooError as error:
        assert "\n" not in str(error)


@pytest.mark.parametrize("name", ["v5.mat", "v7.mat", "v73.mat", "a.npz"])
def test_variables_with_their_own_clocks(tmp_path, name):
    frames = np.linspace(0, 1, 30)
    variables = {"EMG": EMG.T, "Fs": 200, "acc": EMG * 2, "labels": SECONDS // 0.5}
    variables |= {"angles": np.c_[frames, -frames], "angle_time": frames}
    variables |= {"force": np.arange(51) / 50, "force_fs": 50, "gain": [1, 2, 3]}
    recording = emgzoo.read(write(tmp_path, name, **variables))
    assert_array_equal(recording.emg, EMG)
    assert_array_equal(recording.gesture, np.repeat([0, 1], 100))
    assert_allclose(np.c_[recording.angles, recording.force], np.outer(SECONDS, [1, -1, 1]))


def test_unclear_variables(tmp_path, refusal):
    path = write(tmp_path, "a.npz", left=EMG, right=-EMG)
    assert "could be any of left, right" in refusal(path, rate=200)
    assert_array_equal(emgzoo.read(path, rate=200, emg="right:1-2").emg, -EMG[:, 1:])
    assert "--targets-rate" in refusal(write(tmp_path, "a.npz", emg=EMG, force=EMG[:50], fs=200))
    assert "(4, 50, 3)" in refusal(write(tmp_path, "a.npz", emg=EMG.reshape(4, 50, 3), y=EMG))
    assert "pickle" in refusal(write(tmp_path, "a.npz", emg=np.array([{}, {}])))


def test_channel_names_and_word_labels_among_variables(tmp_path):
    names, words = np.array(["FDS", "AccX", "EDC"], object), np.repeat(["rest", "fist"], 100)
    recording = emgzoo.read(write(tmp_path, "v5.mat", data=EMG, names=names, label=words, fs=200))
    assert_array_equal(recording.emg, EMG[:, [0, 2]])
    assert recording.gesture_names == {0: "rest", 1: "fist"}


def test_joint_names_do_not_name_the_emg(tmp_path):
    joints = ("index_mcp", "index_pip", "thumb_mcp")
    path = write(tmp_path, "a.npz", emg=EMG, angles=-EMG, joint_names=joints, rate=200)
    recording = emgzoo.read(path)
    assert (recording.channel_names, recording.joint_names) == (None, joints)


def test_ot_bioelettronica(tmp_path):
    data = np.empty((1, 1), object)
    data[0, 0] = np.c_[EMG, SECONDS]
    grid = "Flexor - AUX 1 (Channel 1->1) - GR10MM0808"
    texts = [f"{grid} (1)[uV]", f"{grid} (2)[uV]", f"Decomposition of {grid} (1)[a.u]"]
    texts = np.array([*texts, "acquired data[ %(MVC)]"], object)
    path = write(tmp_path, "v5.mat", Data=data, Description=texts, SamplingFrequency=2048)
    recording = emgzoo.read(path)
    assert (recording.rate, recording.emg_unit, recording.force_unit) == (2048, "uV", "%MVC")
    assert_array_equal(np.c_[recording.emg, recording.force], np.c_[EMG[:, :2], SECONDS])


def test_edf_with_slow_force_annotations_and_a_start_time(tmp_path, table):
    path = write(tmp_path, "a.edf", Force=np.arange(20) / 20)
    targets = table("time,angle\n09:30:00.0,0\n09:30:00.5,0.5\n09:30:01.0,1")
    recording = emgzoo.read(path, gesture="annotations", targets=targets)
    assert_allclose(recording.force[:190, 0], SECONDS[:190], atol=1e-4)
    assert_allclose(recording.angles[:, 0], SECONDS)
    assert_array_equal(recording.gesture, np.repeat([-1, 1, 1, -1], 50))


def test_wfdb_reads_only_files_beside_its_header(tmp_path, refusal):
    path = write(tmp_path, "a.hea")
    assert emgzoo.read(tmp_path / "a").emg_unit == "uV"
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner" / "a.hea").write_text(path.read_text().replace("a.dat", "../a.dat"))
    assert "put it beside the header" in refusal(tmp_path / "inner")


def test_real_edf_and_wfdb(real_data):
    pytest.importorskip("edfio")
    pytest.importorskip("wfdb")
    edf = emgzoo.read(real_data / "devices" / "edf")
    assert (edf.emg.shape, edf.rate, edf.emg_unit) == ((1000, 128), 2000, "uV")
    signal = real_data / "devices" / "wfdb" / "emg_healthy.dat"
    record = emgzoo.read(signal)
    assert (record.rate, record.emg_unit) == (4000, "mV")
    assert_allclose(record.emg[:, 0], np.fromfile(signal, "<i2") / 10_000)
