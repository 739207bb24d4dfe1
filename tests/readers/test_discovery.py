import subprocess
import sys
import tarfile
import zipfile
from dataclasses import asdict, fields

import pytest
from numpy.testing import assert_array_equal

import emgzoo
from emgzoo.errors import EmgzooError
from emgzoo.readers import ReadOptions, discover


def test_a_folder_in_natural_order_without_clutter(tmp_path, table, noise, refusal):
    (tmp_path / "día 1" / ".git").mkdir(parents=True)
    wanted = ["día 1/a.csv", "trial2.csv", "trial10.TXT"]
    clutter = ["README.txt", "LICENSE", ".hidden.csv", "día 1/.git/b.csv", "plot.png"]
    for name in [*wanted, *clutter, "angles.csv"]:
        table("ch1", noise(20), name=name)
    (tmp_path / "diary.txt").write_text("Electrode 3 came loose in trial 2.\n")
    (tmp_path / "día 1" / "loop").symlink_to(tmp_path)
    sources = discover(tmp_path, targets=tmp_path / "angles.csv")
    assert [source.name for source in sources] == wanted
    assert sources[0].files == (tmp_path / wanted[0], tmp_path / "angles.csv")
    assert "emgzoo.read_all" in refusal(tmp_path)


def test_missing_and_empty_paths(tmp_path, refusal):
    assert "no such file" in refusal(tmp_path / "absent.mat")
    assert "holds no known recordings" in refusal(tmp_path)
    (tmp_path / "book.xls").write_bytes(b"PK")
    assert "save it as .xlsx or CSV" in refusal(tmp_path / "book.xls")


def test_home_is_expanded(tmp_path, table, noise, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    table("ch1", noise(20))
    assert len(emgzoo.read("~/emg.csv", rate=100)) == 20


def test_members_are_never_written_out(tmp_path, table, noise):
    emg = noise(20)
    content = table("ch1", emg).read_bytes()
    (tmp_path / "inner").mkdir()
    with zipfile.ZipFile(tmp_path / "inner" / "a.zip", "w") as archive:
        archive.writestr("../escaped.csv", content)
    before = sorted(tmp_path.rglob("*"))
    assert_array_equal(emgzoo.read(tmp_path / "inner", rate=100).emg[:, 0], emg)
    assert sorted(tmp_path.rglob("*")) == before


@pytest.mark.parametrize("name", ["S1.zip", "S1.tar.xz", "S1.tgz"])
def test_archives_whole_cut_and_oversized(tmp_path, table, noise, refusal, monkeypatch, name):
    members = [table("", *noise(200, 8).T, name=f"S1_20P_C{c}_R1.csv") for c in (1, 2)]
    path = tmp_path / name
    is_zip = name.endswith("zip")
    with zipfile.ZipFile(path, "w") if is_zip else tarfile.open(path, f"w:{name[-2:]}") as archive:
        for member in members:
            (archive.write if is_zip else archive.add)(member, f"S1/{member.name}")
    assert emgzoo.read(path).gesture.tolist() == [0] * 200 + [1] * 200
    with monkeypatch.context() as patch:
        patch.setenv("EMGZOO_MAX_RECORDING_BYTES", "5000")
        assert "EMGZOO_MAX_RECORDING_BYTES" in refusal(path)
    path.write_bytes(path.read_bytes()[:-40])
    assert "truncated or damaged" in refusal(path)


def test_options_from_a_command_line_equal_those_from_python():
    typed = ReadOptions(rate="1e3", database="DB2", joints=["1", "2"], grid="16x8", separator="tab")
    assert typed == ReadOptions(rate=1000, database=2, joints=(1, 2), grid=[16, 8], separator="\t")
    assert ReadOptions(**asdict(typed)) == typed
    assert all(option.metadata["help"] for option in fields(ReadOptions))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rte": 1}, "did you mean 'rate'"),
        ({"format": "delsis"}, "did you mean 'delsys'"),
        ({"rate": "fast"}, "--rate .* positive number"),
        ({"rate": 0}, "--rate"),
        ({"database": 9}, "--database"),
        ({"encoding": "klingon"}, "--encoding"),
        ({"emg": []}, "--emg"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(EmgzooError, match=message):
        emgzoo.read("any.csv", **options)


def test_options_import_nothing_heavy():
    code = (
        "import sys, emgzoo.readers.options, emgzoo.storage.text; sys.exit('numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
