"""Writing small studies, and reading what they leave."""

import csv
from pathlib import Path

from tests.helpers import SMALL, write_yaml

TINY = {"width": 8, "bidirectional": True, "front_end": {"window": 0.16}}  # an LSTM
SMALL_TEACHER = {"teacher.model": SMALL["metakernel"], "teacher.data.mix": None}
SMALL_TEACHER |= {"teacher.data.episodes": {"support": 16, "queries": 8}}


def write_study(root, models, file="study.yaml", **keys):
    data = {"class_path": "NinaproDataModule", "root": str(root), "train": [1], "test": [2]}
    return write_yaml(Path(file), {"data": data, "subjects": [1], "models": models} | keys)


def write_recipe(name="small.yaml", **sections):
    model = {"class_path": "lstm"} | TINY
    recipe = {"model": model, "data": {"batches_per_epoch": 2}, "trainer": {"max_epochs": 1}}
    return str(write_yaml(Path(name), recipe | sections))


def scores():
    rows = csv.DictReader(Path("runs/study/results.csv").read_text().splitlines())
    return [float(row["rmse"]) for row in rows]


def page():
    return Path("runs/study/report.html").read_text(encoding="utf-8")
