"""Files that are long, wide or padded; and limits, which count only what is read."""

import io
import tarfile
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import emgzoo
from tests.readers.writers import C3D_PROCESSORS, c3d_bytes


@pytest.mark.parametrize("stated", [65_535, 70_000 - 65_536])
def test_a_c3d_file_with_more_frames_than_its_header_can_count(tmp_path, noise, quietly, stated):
    pytest.importorskip("c3d")
    (tmp_path / "a.c3d").write_bytes(c3d_bytes(emg := noise(70_000, 1), ["EMG"], stated))
    assert_allclose(quietly(tmp_path / "a.c3d").emg, emg, atol=1e-6)


@pytest.mark.filterwarnings("ignore::UserWarning:c3d")
@pytest.mark.parametrize("processor", [*C3D_PROCESSORS, "whole numbers"])
def test_c3d_samples_are_those_of_the_c3d_package(tmp_path, noise, quietly, processor):
    c3d, emg = pytest.importorskip("c3d"), (100 * noise(200, 2)).round()
    writer = c3d.Writer(point_rate=50, analog_rate=200, point_scale=0.1)
    writer.add_frames([(np.ones((3, 5), "f4"), frame.T) for frame in emg.reshape(-1, 4, 2)])
    writer.set_point_labels(list("abc"))
    writer.set_analog_labels(["EMG1", "EMG2"])
    writer.set_analog_scales([0.5, 2])
    writer.set_analog_offsets([3, -4])
    writer.set_analog_general_scale(0.25)
    with (tmp_path / "a.c3d").open("wb+") as stream:
        if processor in C3D_PROCESSORS:
            stream.write(c3d_bytes(emg, ["EMG1", "EMG2"], processor=processor))
        else:
            writer.write(stream)
        frames = [analog.T for _, _, analog in c3d.Reader(stream).read_frames()]
    assert_array_equal(np.vstack(frames), emg)
    assert_array_equal(quietly(tmp_path / "a.c3d").emg, emg)


def test_a_c3d_file_with_more_channels_than_a_parameter_holds(tmp_path, noise, quietly):
    pytest.importorskip("c3d")
    emg, labels = noise(300, 260), [f"EMG{n}" for n in range(260)]
    (tmp_path / "a.c3d").write_bytes(c3d_bytes(emg, labels, scales=np.arange(1.0, 261)))
    read = quietly(tmp_path / "a.c3d")
    assert_allclose(read.emg, emg, atol=1e-5)
    assert read.channel_names == tuple(labels)


@pytest.mark.parametrize("samples", [1000, 1500, 5000])
def test_a_row_for_each_channel_is_called_transposed(table, noise, refusal, samples):
    message = refusal(table("", *noise(samples, 8)), rate=200)
    assert "transposed" in message and "EMGZOO_MAX" not in message


def test_a_vicon_export_that_a_spreadsheet_has_padded(table, noise, quietly):
    emg, empty = noise(300, 2), [""] * 300
    lines = ["Devices,,,,", "1000,,,,", ",,Plate - Force,Wireless EMG - Voltage,"]
    header = ",,,\n".join([*lines, "Frame,Sub Frame,Fz,FDS,Trigger finger", ",,N,V,V,,,"])
    frames = np.divmod(np.arange(300), 10)
    read = quietly(table(header, *frames, [0] * 300, *emg.T, empty, empty, empty))
    assert_array_equal(read.emg, emg)
    assert (read.channel_names, read.emg_unit, read.force) == (("FDS", "Trigger finger"), "V", None)


@pytest.mark.parametrize("suffix", [".h5", ".npz", ".mat"])
def test_a_video_beside_the_emg_is_not_counted(tmp_path, noise, monkeypatch, suffix):
    monkeypatch.setenv("EMGZOO_MAX_RECORDING_BYTES", "2e6")
    path, emg = tmp_path / f"a{suffix}", noise(400, 2)
    variables = {"emg": emg, "fs": 200, "video": np.ones((60, 48, 64, 3), np.uint8)}
    if suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.update(variables)
    else:
        savemat(path, variables) if suffix == ".mat" else np.savez(path, **variables)
    read = emgzoo.read(path)
    assert_array_equal(read.emg, emg)
    assert any("ignored 'video'" in note for note in read.notes)


def test_values_that_were_never_written(tmp_path, noise, refusal):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("signal", (10**8, 8), "f4", chunks=(1000, 8))[:1000] = 1
    assert "799,992,000 values were never written" in refusal(tmp_path / "a.h5", rate=200)
    with h5py.File(tmp_path / "a.h5", "a") as file:
        file.create_dataset("emg", (4000, 2), "f4", chunks=(1000, 2))[:1000] = noise(1000, 2)
    assert "6,000 of the 8,000 values of 'emg'" in refusal(tmp_path / "a.h5", rate=200)


@pytest.fixture
def workbook(tmp_path, noise):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [["FCR", "ECR"], *noise(50, 2).tolist()]:
        book.active.append(row)
    book.active.cell(3, 16_384).number_format = "0.00"
    book.active.cell(5, 16_384).value = " "
    book.save(tmp_path / "a.xlsx")
    return tmp_path / "a.xlsx"


def test_an_empty_cell_in_the_last_column_of_a_workbook(workbook, quietly):
    assert quietly(workbook, rate=200).emg.shape == (50, 2)


@pytest.mark.slow
def test_a_row_numbered_two_billion(workbook, refusal, monkeypatch):
    monkeypatch.setenv("EMGZOO_MAX_RECORDING_BYTES", "2e7")
    path = workbook.with_name("b.xlsx")
    with zipfile.ZipFile(workbook) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'<row r="51"', b'<row r="2000000000"'))
    assert "row past number 1,048,576" in refusal(path, rate=200)


def write_tar(path, members):
    with tarfile.open(path, "w") as archive:
        for name, content in members.items():
            (header := tarfile.TarInfo(name)).size = len(content)
            archive.addfile(header, io.BytesIO(content))
    return path


def test_a_video_in_a_tar_is_not_counted(tmp_path, monkeypatch):
    monkeypatch.setenv("EMGZOO_MAX_RECORDING_BYTES", "1e6")
    members = {"film.mp4": bytes(2**21), "emg.csv": b"a,b\n1.5,2\n-3,4.5\n2,-1\n"}
    assert len(emgzoo.read(write_tar(tmp_path / "a.tar", members), rate=200)) == 3


def test_members_that_only_together_exceed_memory(tmp_path, refusal, monkeypatch):
    path = write_tar(tmp_path / "a.tar", {f"{n}.csv": b"1,2\n" * 2**17 for n in range(40)})
    monkeypatch.setattr("emgzoo.storage.limits.memory", lambda: 2**24)
    monkeypatch.setattr("emgzoo.storage.limits._SURELY_FITS", 0)
    monkeypatch.setattr("emgzoo.readers.entries._HELD_UNMEASURED", 2**20)
    tracemalloc.start()
    message, peak = refusal(path, rate=200), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "of memory" in message and peak < 2**23


def test_a_tar_that_unpacks_to_gigabytes_is_refused_by_its_first_header(tmp_path, refusal):
    (header := tarfile.TarInfo("emg.csv")).size = 3 * 2**30
    (tmp_path / "a.tar").write_bytes(header.tobuf() + b"1,2\n" * 1000)
    assert "unpack from 4,512 bytes" in refusal(tmp_path / "a.tar", rate=200)


def test_members_that_only_together_decode_past_the_limit(tmp_path, monkeypatch):
    monkeypatch.setenv("EMGZOO_MAX_RECORDING_BYTES", "1e5")
    np.save(member := io.BytesIO(), np.arange(4000).astype(np.int8))
    path = write_tar(tmp_path / "a.tar", {f"{n}.npy": member.getvalue() for n in range(5)})
    with pytest.raises(emgzoo.EmgzooError, match=r"a\.tar: .* past the limit"):
        emgzoo.read_all(path, rate=200, emg=0)


def test_more_channels_than_samples_must_be_confirmed(table, noise, refusal, quietly):
    path = table("", *noise(200, 64))
    assert "transposed" in refusal(path, rate=200)
    assert quietly(path, rate=200, emg="0-199").emg.shape == (64, 200)
