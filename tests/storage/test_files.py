"""What a killed writer leaves is cleared by a later one, and what a living one holds is not."""

import os
import subprocess
import sys
import time

import pytest

from emgzoo.storage.files import atomic_path, new_folder, write_text

DIES_WHILE_WRITING = """
import os, socket, sys
if sys.argv[2:]: socket.gethostname = lambda: sys.argv[2]
from emgzoo.storage.files import atomic_path
with atomic_path(sys.argv[1]) as scratch:
    scratch.write_text("half")
    os._exit(0)
"""


def leave_half_written(target, *node):
    subprocess.run([sys.executable, "-c", DIES_WHILE_WRITING, target, *node], check=True)
    (left,) = target.parent.glob(f".{target.name}.*.partial")
    return left


def age(path, hours):
    os.utime(path, (time.time() - hours * 3600,) * 2)


@pytest.mark.parametrize("next_file", ["model", "another"])
def test_the_next_write_to_a_folder_clears_what_a_killed_writer_left(tmp_path, next_file):
    leave_half_written(tmp_path / "model")
    write_text(tmp_path / next_file, "whole")
    assert [file.name for file in tmp_path.iterdir()] == [next_file]


def test_a_numbered_folder_clears_those_before_it(tmp_path):
    left = leave_half_written(new_folder(tmp_path, "finetune") / "model")
    assert new_folder(tmp_path, "finetune").name == "finetune-2"
    assert not left.exists()


def test_the_longest_name_can_be_written(tmp_path):
    write_text(tmp_path / ("é" * 127), "whole")
    assert (tmp_path / ("é" * 127)).read_text() == "whole"


def test_a_living_writers_file_stays(tmp_path):
    with atomic_path(tmp_path / "slow") as scratch:
        scratch.write_text("whole")
        leave_half_written(tmp_path / "other")
    assert (tmp_path / "slow").read_text() == "whole"


def test_a_writer_that_cannot_be_asked_has_a_day(tmp_path):
    elsewhere = leave_half_written(tmp_path / "model", "another-node")
    of_a_release, foreign = tmp_path / ".model.0123abcd.partial", tmp_path / ".download.partial"
    for hours, kept in ((23, {elsewhere, of_a_release, foreign}), (25, {foreign})):
        for file in (elsewhere, of_a_release, foreign):
            file.touch()
            age(file, hours)
        write_text(tmp_path / "model", "whole")
        assert set(tmp_path.glob(".*")) == kept
