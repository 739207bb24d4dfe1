"""Whether OHEM and GHM help, on all windows, on the hardest tenth, and while the hand moves.

python -m tests.benchmarks.hard_mining $DATA/ninapro-db1

It trains `sbert` with each setting on pretraining subjects of DB1, into runs/hard-mining, and goes
on where it stopped.
"""

import argparse
import logging
from collections import defaultdict
from pathlib import Path

import numpy as np
from torch.nn import functional

import emgzoo
from emgzoo.cli.terminal import print_table
from emgzoo.data import NinaproDataModule
from emgzoo.evaluation.studies.runner import run_in_this_process
from emgzoo.models import SBERT
from emgzoo.recording.held import blocks_of
from emgzoo.recording.prediction import held_fields
from emgzoo.storage.tables import Table
from emgzoo.training.recipe import merge, read_recipe

SUBJECTS = [1, 2, 7, 8, 9, 11]
SPLIT = {"train": [1, 3, 4, 6, 8, 9], "val": [10], "test": [2, 5, 7]}
MODEL = {
    "class_path": "sbert",
    "patch": 16,
    "dropout": 0.0,
    "learning_rate": 1.5e-3,
    "front_end": {"scaling": "whiten", "smoother": "none"},
}
WARM_UP_STEPS = 200
WARMED = {"class_path": "warmed-up-sbert"}
SETTINGS = {
    "MSE": {},
    **{f"OHEM {s}": {"loss": "ohem", "ohem_share": s} for s in (0.1, 0.25, 0.5, 0.75)},
    **{f"OHEM {s}, warm-up": WARMED | {"loss": "ohem", "ohem_share": s} for s in (0.25, 0.5)},
    **{f"GHM {n}": {"loss": "ghm", "ghm_bins": n} for n in (2, 5, 10)},
    **{f"GHM {n}, warm-up": WARMED | {"loss": "ghm", "ghm_bins": n} for n in (2, 10)},
    "GHM 10, as written": {"loss": "ghm", "ghm_bins": 10, "ghm_norm": "paper"},
}
TITLES = ["r", "r while moving", "RMSE", "RMSE while moving", "RMSE of the hardest tenth"]


@emgzoo.register_architecture
class WarmedUp(SBERT):
    """Plain squared error for the first half of the run."""

    architecture = "warmed-up-sbert"

    def criterion(self, predicted, true):
        if self.global_step < WARM_UP_STEPS:
            return functional.mse_loss(predicted, true)
        return super().criterion(predicted, true)


def scores_of(predicted, true, is_moving):
    """Errors are in each joint's standard deviations, as the losses see them.

    The hardest tenth is each model's own, since another's choice would flatter it.
    """
    errors = (((predicted - true) / true.std(axis=0)) ** 2).mean(axis=1)
    hardest = np.sort(errors)[-(len(errors) // 10) :]

    def r(rows):
        pairs = zip(predicted[rows].T, true[rows].T, strict=True)
        return np.mean([np.corrcoef(pair)[0, 1] for pair in pairs])

    squares = errors.mean(), errors[is_moving].mean(), hardest.mean()
    return [r(slice(None)), r(is_moving), *np.sqrt(squares)]


def score(model, recordings):
    held = (held_fields(model.predict(each), each)["angles"] for each in recordings)
    predicted = np.concatenate([block for curve in held for block in blocks_of(curve)])
    true = np.concatenate([each.angles for each in recordings])
    return scores_of(predicted, true, np.concatenate([each.gesture > 0 for each in recordings]))


def db1_runs(root, settings, seeds):
    for seed in seeds:
        for label in settings:
            for subject in SUBJECTS:
                data = {"root": str(root), "exercises": [1], "subjects": [subject], **SPLIT}
                own = {"model": MODEL | SETTINGS[label], "seed_everything": seed}
                recipe = merge(read_recipe("examples/one-person"), own)
                recipe["data"] |= data | {"class_path": "NinaproDataModule"}
                name = "-".join(f"{label} {subject} {seed}".replace(",", "").split())
                folder = run_in_this_process(recipe, Path("runs/hard-mining", name), label)
                yield label, seed, folder, NinaproDataModule(**data)


def table_of(scores):
    """`scores` are by label and then seed, with a row for each subject."""
    rows, first = [], None
    for label, by_seed in scores.items():
        values = np.array(list(by_seed.values()))  # (seeds, subjects, scores)
        own = values.mean(axis=0)
        first = own if first is None else first
        spread = np.ptp(values[:, :, 0].mean(axis=1))
        better = (own[:, 0] > first[:, 0]).sum(), (own[:, -1] < first[:, -1]).sum()
        means = (f"{x:.4f}" for x in (*own.mean(axis=0), spread))
        rows.append([label, len(values), *means, "{} and {}".format(*better)])
    ending = ["Range of r over seeds", "Subjects better than the first row: r and hardest"]
    return Table(["Loss", "Seeds", *TITLES, *ending], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", type=Path)
    parser.add_argument("--settings", nargs="+", choices=SETTINGS, default=list(SETTINGS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1])
    parser.add_argument("--parts", nargs="+", choices=SPLIT, default=["val", "test"])
    options = parser.parse_args()
    logging.disable(logging.INFO)
    scores = {part: defaultdict(lambda: defaultdict(list)) for part in options.parts}
    for label, seed, folder, data in db1_runs(options.root, options.settings, options.seeds):
        model = emgzoo.load(folder)
        for part in options.parts:
            scores[part][label][seed].append(score(model, data.load_part(part)))
    for part in options.parts:
        print(part)
        print_table(table_of(scores[part]))


if __name__ == "__main__":
    main()
