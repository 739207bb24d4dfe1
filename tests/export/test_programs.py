"""The folder that `emgzoo export --c` writes, used as its README and the manual say."""

import os
import re
import shlex
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import emgzoo
from emgzoo.cli.main import main
from tests.armband import worn
from tests.export.toolchains import STRICT, as_lines, as_table, built, graph_of, run, write_c
from tests.helpers import blocks_of

pytestmark = pytest.mark.export
GESTURES = ["rest", '*/ "fist" /*', "50%s %n??/", "=a,b\\", "手\n```<b>{{ 1 }}"]
CHANNELS = [f"arm {letter}" for letter in "abcdefgh"]
FLAGS = ["--rate", "200", "--min-confidence", "0.5", "--max-speed", "0.2", "--servo", "0", "180"]
EMG = worn((0, 1, 3), seed=4, seconds=1).emg.round(3)
LINES = as_lines(EMG).splitlines()


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """With every kind of output, under names that would end a comment or a string."""
    folder = tmp_path_factory.mktemp("c")
    names = {"gesture_names": dict(enumerate(GESTURES)), "channel_names": CHANNELS}
    signal = worn((0, 1, 2, 3, 4) * 2, seconds=1.5, emg_unit="uV", **names)
    signal = replace(signal, force_names=["%d*/"], force_level=signal.gesture % 2)
    emgzoo.finetune(emgzoo.load("metakernel-gesture"), signal).save(folder / "main.safetensors")
    assert not main(["export", str(folder / "main.safetensors"), *FLAGS, "--c", str(folder / "c")])
    assert sorted(os.listdir(folder / "c")) == ["README.md", "emg_main.c", "emg_main.h", "main.c"]  # noqa: PTH208
    built(folder / "c", "-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")
    return folder


def decoded(exported, text, *flags):
    command, quiet = [exported / "c/decode", *flags], {"ASAN_OPTIONS": "detect_leaks=0"}
    done = subprocess.run(command, input=text.encode(), capture_output=True, env=quiet)
    return done.returncode, done.stdout.decode(), done.stderr.decode()


def with_lines(start, stop, *instead):
    return "\n".join([*LINES[:start], *instead, *LINES[stop:]]) + "\n"


def headed(titles, values):
    return f"{','.join(titles)}\n{as_lines(values)}"


TIMES = np.arange(len(EMG)) / 200
INPUTS = {
    "plain": with_lines(0, 0),
    "windows": "\ufeff" + "\r\n".join([",".join(CHANNELS), *LINES]),
    "decimal commas": with_lines(0, 0).replace(",", ";").replace(".", ","),
    "spaces": with_lines(0, 0).replace(",", "  "),
    "comments": with_lines(0, 0, "Booting", "# a", "", "7")
    .replace("\n", ",\r", 200)
    .replace("\r,", "\r"),
    "other order": headed(["time", *CHANNELS[::-1]], np.c_[TIMES, EMG[:, ::-1]]),
    "other names": headed(["time", *(f"emg{n}" for n in range(8))], np.c_[TIMES, EMG]),
    "other unit": headed([f"{name} (mV)" for name in CHANNELS], EMG / 1000),
    "bad lines": with_lines(205, 209, "1,2", "oops", LINES[0] + ",3", ",".join(["nan"] * 8)),
    "bad at first": with_lines(3, 12, *["?"] * 9),
    "long gap": with_lines(305, 378, *["?"] * 73),
    "cut short": with_lines(599, 600, "1,2"),
}


@pytest.mark.parametrize("name", INPUTS)
def test_main_prints_what_predict_does(name, exported, command):
    flags = ["--confidence"] * (name != "plain")
    line = ["predict", exported / "main.safetensors", "--live", "--engine", "torch"]
    status, wanted, _ = command(*line, *FLAGS, *flags, stdin=INPUTS[name].encode())
    ours, got, error = decoded(exported, INPUTS[name], *flags)
    assert (ours, got.partition("\n")[0]) == (status, wanted.partition("\n")[0])
    assert status == (name in ("bad lines", "bad at first", "long gap", "cut short"))
    assert ("lost sample" in error) == status
    np.testing.assert_allclose(as_table(got), as_table(wanted), atol=2e-3, rtol=1e-3)


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        ("", [], "had no samples"),
        ("1,2,3\n" * 5, [], "has 3 values in each sample, but the model takes 8"),
        ("1," * 10**5 + "\n\0\0\n" + "," * 999, [], "had no samples"),
        ("", ["samples.csv"], "usage:"),
    ],
    ids=["empty", "narrow", "rubbish", "argument"],
)
def test_main_says_what_is_wrong(exported, text, flags, words):
    status, _, error = decoded(exported, text, *flags)
    assert status == 2 and words in error


def test_a_few_impossible_values_do_not_stay(exported):
    spoilt = with_lines(50, 51, "nan,1e300,-inf,1e30,1,2,3,4")
    got, wanted = (as_table(decoded(exported, text)[1]) for text in (spoilt, INPUTS["plain"]))
    assert np.isfinite(got).all()
    np.testing.assert_allclose(got[-5:], wanted[-5:], atol=0.01, rtol=0.01)


def test_the_files_keep_names_as_text_and_tell_nothing_of_this_computer(exported):
    texts = {path.name: path.read_text("utf-8") for path in (exported / "c").glob("*.*")}
    assert not [name for name, text in texts.items() if str(exported.parent) in text]
    assert all("a person's calibration" in texts[name] for name in texts if name != "main.c")
    assert all(texts[name].isascii() for name in texts if name != "README.md")
    shown = [line for line in texts["README.md"].splitlines() if "fist" in line or "<b>" in line]
    assert len(shown) == 4 and all(line.startswith("    ") for line in shown)


TWO_MODELS = """
#include <cstdio>
#include <cstring>
#include "emg_main.h"
#include "other.h"
static emg_main_decoder alone, beside, busy;
static other_decoder other;
int main() {
    static emg_main_row wanted[20], row;
    other_row other_one;
    float sample[OTHER_CHANNELS];
    int rows = 0, same = 0;
    std::memset(&beside, 0x7F, sizeof beside);
    emg_main_reset(&beside);
    for (int pass = 0; pass < 2; ++pass) {
        for (int i = 0; i < 20 * EMG_MAIN_STEP_SAMPLES; ++i) {
            emg_main_row *kept = &wanted[i / EMG_MAIN_STEP_SAMPLES];
            for (int c = 0; c < OTHER_CHANNELS; ++c) sample[c] = (i * i * (c + 3) + i) % 23 - 11;
            if (!pass) emg_main_push(&alone, sample, kept);
            if (pass && emg_main_push(&beside, sample, &row)) {
                same += !std::memcmp(&row, kept, sizeof row);
            }
            sample[0] = 90;
            if (pass) emg_main_push(&busy, sample, &row);
            rows += other_push(&other, sample, &other_one);
        }
    }
    std::printf("%d %d", same, rows);
    for (const char *name : emg_main_gesture_names) std::printf("|%s", name);
}
"""


def test_two_models_and_several_decoders_share_a_cpp_program(exported, calibrated, tmp_path):
    write_c(graph_of(calibrated._with_support(40), 100), tmp_path, "other")
    (tmp_path / "two.cpp").write_text(TWO_MODELS)
    objects = ["emg_main.o", "other.o"]
    run("cc", "-std=c99", *STRICT, "-c", exported / "c/emg_main.c", "other.c", cwd=tmp_path)
    run("g++", *STRICT, "-I", exported / "c", "two.cpp", *objects, "-o", "two", cwd=tmp_path)
    assert run(tmp_path / "two", encoding="utf-8") == "|".join(["20 100", *GESTURES])

    needed = set(re.findall(r" U (\w+)", run("nm", *objects, cwd=tmp_path)))
    assert needed <= {"memcpy", "memset", "memmove", "__stack_chk_fail"} | {
        f"{name}f" for name in ("sqrt", "exp", "log", "erf", "pow", "fmin", "fmax")
    }
    sizes = [line.split() for line in run("size", "-A", *objects, cwd=tmp_path).splitlines()]
    assert {cells[1] for cells in sizes if cells[:1] in ([".bss"], [".data"])} == {"0"}


def test_overwrite_replaces_only_its_own_files(command, calibrated, person):
    calibrated.save("me.safetensors")
    Path("c").mkdir()
    for name in ("sketch.ino", "me.c"):
        Path("c", name).write_text("mine")
    flags = ["me.safetensors", "--rate", "100", "--c", "c", "--overwrite", "--max-size"]
    status, _, error = command("export", *flags, "20k")
    assert status == 2 and Path("c/me.c").read_text() == "mine"
    least = re.search(r"give --max-size (\d+k) or more", error)[1]
    status, out, _ = command("export", *flags, least)
    assert status == 0 and f"needs {least[:-1]} kB of flash" in out and "Add --test" in out
    assert Path("c/sketch.ino").read_text() == "mine" != Path("c/me.c").read_text()
    assert not list(Path().glob("*.onnx"))
    emgzoo.finetune(emgzoo.load("tcn"), person, mode="head", distil=False).save("tcn.safetensors")
    status, _, error = command("export", "tcn.safetensors", "--rate", "100", "--max-size", "20k")
    assert status == 2 and "only a kernel can be shrunk" in error


def test_the_manuals_examples(command):
    signal = worn((0, 1, 2, 3, 4) * 3, angles=None, force=None)
    gesture_model = emgzoo.finetune(emgzoo.load("metakernel-gesture"), signal)
    gesture_model.save("me.safetensors")
    worn(seed=2, seconds=1).save("later.h5")
    Path("samples.csv").write_text(INPUTS["plain"])
    printed = []
    for _, block in blocks_of("inference.md"):
        if named := re.match(r"/\* (\w+\.c) \*/", block):
            Path(named[1]).write_text(block)
            continue
        for line in re.findall(r"^\$ (.*)", block, re.MULTILINE):
            if line.startswith("emgzoo"):
                assert command(*shlex.split(line)[1:])[0] == 0, line
            else:
                printed.append(run(line, shell=True))
    table, words = filter(None, printed)
    expected = gesture_model.predict(EMG, 200).gesture.tolist()
    assert as_table(table)[:, 1].tolist() == expected
    assert [int(line.split()[-1]) for line in words.splitlines()] == expected
