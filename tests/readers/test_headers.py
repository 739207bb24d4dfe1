"""Exports whose own header says what they hold."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import emgzoo

TIME = (np.arange(300) / 1000).round(3)
LABCHART = "Interval=\t0.001 s\nChannelTitle=\tEMG flexor\t{}\nRange=\t2.000 mV\t{}"
VICON = "Devices\n1000\n,,Armband - Voltage,,Plate - Force\nFrame,Sub Frame,FCR,ECR,Fz\n,,V,V,N"


def test_labchart_units_and_conversions(table, noise):
    values = noise(300, 2)
    header = LABCHART.format("Grip force", "10.000 V") + "\nUnitName=\t*\tN\nTopValue=\t*\t500"
    recording = emgzoo.read(
        table(header + "\nBottomValue=\t*\t-500", TIME, *values.T, separator="\t")
    )
    assert (recording.channel_names, recording.emg_unit) == (("EMG flexor",), "mV")
    assert (recording.force_names, recording.force_unit) == (("Grip force",), "N")
    assert recording.rate == 1000
    assert_array_equal(np.c_[recording.emg, recording.force], values)


@pytest.mark.parametrize("timed", [True, False])
def test_labchart_comments(table, noise, timed):
    emg = noise(300, 2)
    last = [f"{x}\t#* squeeze" if row == 100 else x for row, x in enumerate(emg[:, 1])]
    columns = [TIME] * timed + [emg[:, 0], last]
    path = table(LABCHART.format("EMG extensor", "2.000 mV"), *columns, separator="\t")
    recording = emgzoo.read(path, gesture="comments")
    assert_array_equal(recording.emg, emg)
    assert_array_equal(recording.gesture, np.repeat([-1, 1], [100, 200]))
    assert recording.gesture_names == {1: "squeeze"}


def test_labchart_blocks(table, noise, refusal):
    blocks, header = noise(2, 300, 2), LABCHART.format("EMG extensor", "2.000 mV")
    text = "".join(table(header, TIME, *emg.T, separator="\t").read_text() for emg in blocks)
    path = table(text.replace(".", ","))
    assert_array_equal([recording.emg for recording in emgzoo.read_all(path)], blocks)
    assert "block 1, block 2; give --part" in refusal(path)
    assert_array_equal(emgzoo.read(path, part=2).emg, blocks[1])
    path.write_text(text.replace(f"\t{blocks[1, 7, 0]}\t", "\tERR\t"))
    assert "line 314 has 'ERR'" in refusal(path, part=2)


def test_motion_analysis(table, noise):
    counts = (noise(300, 3) * 50).astype(int)
    header = "Name\tF1X\tFCR\tECR\nRate\t1000\t1000\t1000\nRange\t5000\t2500\t2500"
    path = table(header, TIME, *counts.T, separator="\t", name="trial.anc")
    for options in ({}, {"emg": ["FCR", "ECR"]}):
        recording = emgzoo.read(path, **options)
        assert (recording.channel_names, recording.rate) == (("FCR", "ECR"), 1000)
        assert_array_equal(recording.emg, counts[:, 1:])
    assert_array_equal(emgzoo.read(path, force="F1X").force[:, 0], counts[:, 0])


def test_shimmer(table, noise):
    values, rows = noise(300, 4), np.arange(300)
    names = "Timestamp_Unix_CAL Accel_LN_X_CAL ECG_EMG_Status1_CAL EMG_CH1_24BIT_UNCAL"
    names += " EMG_CH1_24BIT_CAL EMG_CH2_24BIT_CAL"
    header = "\t".join(f"Unit7_{name}" for name in names.split())
    header = f'"sep=\t"\n{header}\nms\tm/(s^2)\tno_units\tno_units\tmV\tmV'
    columns = rows + 16 * 10**11, values[:, 0], 128 + rows % 2, *values.T[1:]
    recording = emgzoo.read(table(header, *columns, separator="\t"))
    assert recording.channel_names == ("EMG_CH1", "EMG_CH2")
    assert (recording.rate, recording.emg_unit) == (1000, "mV")
    assert_array_equal(recording.emg, values[:, 2:])


@pytest.mark.parametrize("options", [{}, {"rate": 1000, "emg": "2-3"}])
@pytest.mark.parametrize("markers", [False, True])
def test_vicon(table, noise, options, markers):
    values, rows = noise(600, 3), np.arange(600)
    text = table(VICON, rows // 10 + 1, rows % 10, *values.T).read_text()
    header = "\nTrajectories\n100\n,,P:WRIST,,\nFrame,Sub Frame,X,Y,Z\n,,mm,mm,mm"
    text += table(header, rows[:60] + 1, [0] * 60, *(500 + noise(3, 60))).read_text() * markers
    recording = emgzoo.read(table(text), **options)
    assert (recording.channel_names, recording.emg_unit) == (("FCR", "ECR"), "V")
    assert (recording.rate, recording.force) == (1000, None)
    assert_array_equal(recording.emg, values[:, :2])


@pytest.mark.parametrize("sensors", [["EMG", "XYZ"], ["EMGBITREV", "ECGBITREV"]])
def test_opensignals_text(table, noise, sensors):
    counts = (32768 + 200 * noise(300, 2)).astype(int)
    device = {"sensor": sensors, "column": ["nSeq", "DI", "CH1", "CH2"], "sampling rate": 1000}
    header = f"# OpenSignals Text File Format\n# {json.dumps({'a': device})}\n# EndOfHeader"
    path = table(header, np.arange(300) % 16, [0] * 300, *counts.T, [""] * 300, separator="\t")
    for recording in (emgzoo.read(path), emgzoo.read(path, emg="CH1")):
        assert (recording.channel_names, recording.rate) == (("CH1",), 1000)
        assert_array_equal(recording.emg[:, 0], counts[:, 0])


def test_brainflow(table, noise):
    values, rows = noise(1000, 21), np.arange(1000)
    stamps = 1.7e9 + (rows // 20 + 1) * 0.08 + rows % 20 * 1e-5
    recording = emgzoo.read(table("", rows % 256, *values.T, stamps, rows * 0, separator="\t"))
    assert (recording.rate, recording.notes[0]) == (250, "BrainFlow recording")
    assert_array_equal(recording.emg, values[:, :8])


@pytest.mark.parametrize("header", [VICON, LABCHART.format("b", "2.000 mV").replace("\t", ",")])
def test_a_faulty_first_row_is_not_taken_for_the_header(table, noise, refusal, header):
    width = 5 if header is VICON else 3
    assert "top of the data" in refusal(
        table(header + "\n#DIV/0!" + ",1" * (width - 1), *noise(width, 50))
    )


@pytest.mark.parametrize("separator", ["\t", ","])
@pytest.mark.parametrize("counts", ["300", "300 samples", None])
@pytest.mark.parametrize("timed", [False, True])
def test_biopac(table, noise, quietly, separator, counts, timed):
    values, time = noise(300, 3), [np.arange(300) / 2] if timed else []
    lines = ["grip.acq", "Recording on: 2024-01-02 10:11:12.000", "0.5 msec/sample", "3 channels"]
    lines += ["EMG (5 - 250 Hz w/notch)", "mV", "Integrated EMG", "mV-sec", "Clench", "kg"]
    lines.append(separator.join(["milliSec"] * timed + ["CH1", "CH40", "CH2", ""]))
    lines += [separator.join([""] * timed + [counts] * 3 + [""])] if counts else []
    read = quietly(table("\n".join(lines), *time, *values.T, [""] * 300, separator=separator))
    assert_array_equal(np.c_[read.emg, read.force], values[:, [0, 2]])
    assert (read.rate, read.emg_unit, read.force_unit) == (2000, "mV", "kg")


def test_a_row_of_counts_is_no_sample(table, noise):
    emg = noise(300, 2)
    assert_array_equal(emgzoo.read(table("CH1,CH2\n300,300", *emg.T), rate=200).emg, emg)
