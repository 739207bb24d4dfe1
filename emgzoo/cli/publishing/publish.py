"""For maintainers: add a finished run to the zoo, with its registry entry and its card.

python -m emgzoo.cli.publishing.publish runs/fit "One line on what it is." DATA

DATA holds the datasets, on whose left-out people the model is scored for its card.
"""

import argparse
import hashlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from emgzoo.calibration.finetune import finetune
from emgzoo.data.simulator import simulate, simulate_grid
from emgzoo.evaluation.evaluate import evaluate
from emgzoo.evaluation.methods import FINE_TUNED, UNCALIBRATED
from emgzoo.inference.health import being_scored
from emgzoo.models.core.decoder import Decoder
from emgzoo.models.zoo import REGISTRY_FILE, entries, load
from emgzoo.readers import read_all
from emgzoo.reports.results import scores_table, summary_table
from emgzoo.storage.files import bundled, read_json, write_json, write_text
from emgzoo.training.run_folder import RESULTS

_AT_THE_ROOT = (
    "licence stands at the root of its repository, and does not name the data separately."
)


class _Dataset(NamedTuple):
    title: str
    credit: str
    limits: str = ""
    left_out: tuple[int, ...] = ()  # the subjects who are not pretrained on
    test_repetitions: tuple[int, ...] = ()
    session: int | None = None


# By the name of each one's folder.
DATASETS = {
    "ninapro-db1": _Dataset(
        "Ninapro DB1",
        "Ninapro DB1, exercise 1 (Atzori et al. 2014, Scientific Data 1:140053): twelve finger "
        "movements of intact subjects. It is reported to be CC0, which we have not confirmed.",
        "These are DB1 weights, not the papers' DB2 weights. The only real angles that they have "
        "seen are of twelve finger movements, with 100 Hz envelopes. "
        "DB1's angles are glove sensor counts, not degrees.",
        left_out=(4, 10, 16, 22),
        test_repetitions=(2, 5, 7),
    ),
    "contraction-intensity": _Dataset(
        "ContractionIntensity",
        "ContractionIntensity (Scheme and Englehart 2013, Journal of Prosthetics and Orthotics "
        "25(2)): rest and six wrist and hand gestures, at 20, 40 and 60% of maximum force. "
        "No licence is stated for this dataset.",
        "Force in ContractionIntensity is the level that was instructed, not a measurement. The "
        "weights have seen only steady contractions, and no HD-sEMG.",
        left_out=(3, 4),
        test_repetitions=(4,),
    ),
    "myo-readings": _Dataset(
        "myo-readings",
        "myo-readings (GitHub, aljazfrancic/myo-readings-dataset): rest and seven wrist gestures "
        f"on a Myo, in three sessions. The MIT {_AT_THE_ROOT}",
        "The weights have seen only held gestures on a Myo. The file holds averages of the "
        "training people's features, and none of their samples.",
        left_out=(12378, 22222, 45612, 46666, 51425, 60186, 75489, 78945),
        test_repetitions=(2, 3, 4, 5, 6),
        session=1,
    ),
    "kanoga-25": _Dataset(
        "kanoga-25",
        "kanoga-25 (Kanoga et al.; GitHub, Suguru55/SS-STM_for_MyoDatasets): single and combined "
        "wrist motions on a Myo. Their onsets are model-labelled, by emgzoo's reader. The "
        f"Apache-2.0 {_AT_THE_ROOT}",
    ),
}
_OWN_DATASET = {
    "NinaproDataModule": "ninapro-db1",
    "HDsEMGDataModule": "contraction-intensity",
    "RecordingsDataModule": "myo-readings",
}


def reference_output(model: Decoder) -> dict[str, list[float]]:
    """The last output for a seeded simulated signal. A change of this is a change of the model."""
    if "angles" in model.target_names:
        signal = simulate(channels=model.channels, repetitions=1)
    else:
        in_counts = "population" in model.provenance
        rate, size = (200, 2e5) if in_counts else (1000, 1e3)  # as the pretraining data has them
        signal = simulate_grid(grid=(1, model.channels), rate=rate, repetitions=1)
        signal.emg *= size
        signal.emg_unit = None if in_counts else signal.emg_unit
    if not model.can_decode:
        model = finetune(model, signal, progress=False)
    with being_scored():
        out = model.predict(signal[: round(len(signal) * 0.4)])
    floats = {k: v for k, v in vars(out).items() if np.ndim(v) == 2 and k != "strengths"}
    return {name: np.round(values[-1], 4).tolist() for name, values in floats.items()}


def _spaced(numbers: tuple[int, ...]) -> str:
    return " ".join(map(str, numbers))


def _new_people(name: str, model: Decoder, folder: Path) -> str:
    """Measures them, as the command that it quotes does. `folder` is the model's own dataset."""
    data = DATASETS[folder.name]
    people = (read_all(folder, subject=str(s), session=data.session) for s in data.left_out)
    report = evaluate(
        model,
        [recording for person in people for recording in person],
        repetitions=[1],
        test_repetitions=data.test_repetitions,
        methods=[UNCALIBRATED] * ("population" in model.provenance) + [FINE_TUNED],
        progress=False,
    )
    table = summary_table(report.results, costs=False)
    session = f" --session {data.session}" if data.session else ""
    return f"""## A new person

These {len(data.left_out)} people were left out of pretraining. Each calibrates on their first \
repetition. Every test sample
counts, cold starts included, and [Results](../docs/results.md) defines the scores.

{table.markdown()}
```bash
emgzoo evaluate {name} $DATA/{folder.name} --subjects {_spaced(data.left_out)}{session} \
--repetitions 1 --test-repetitions {_spaced(data.test_repetitions)}
```
"""


def _mixed_in(training: dict[str, Any]) -> str:
    """A line of the card for each dataset of the recipe's `mix`."""
    lines = []
    for mixed in training.get("mix", []):
        dataset, subjects = DATASETS[mixed["name"]], ", ".join(mixed["subjects"])
        what = f"Simulated envelopes of {dataset.title}." if mixed["envelope"] else dataset.credit
        what += " Its angles are simulated: a random posture for each gesture." * mixed.get(
            "postures", False
        )
        lines.append(
            f"- **Mixed in:** {what}{f' Subjects {subjects}.' * (not mixed['envelope'])}\n"
        )
    return "".join(lines)


def _training_cost(model: Decoder, seconds: float | None) -> str:
    recipe = model.provenance["recipe"]
    epochs, batches = recipe["trainer"]["max_epochs"], recipe["data"].get("batches_per_epoch")
    budget = f"{epochs * batches:,} steps" if batches else f"{epochs} passes over the data"
    minutes = max(1, round((seconds or 0) / 60))
    took = f", which took {minutes} minute{'s' * (minutes > 1)} on one CPU thread" * bool(seconds)
    after = ", after those of its warm start" * ("pretrained" in model.provenance)
    return f"- **Training cost:** {budget}{took}{after}.\n"


def _card(
    name: str, summary: str, model: Decoder, results: dict[str, Any], data_folder: Path
) -> str:
    training, pipeline = model.provenance["training"], model.pipeline
    assert pipeline is not None
    dataset = _OWN_DATASET[training["data"]]
    _, data, limits, *_ = DATASETS[dataset]
    split = {
        part: ", ".join(map(str, training["split"][part])) for part in ("train", "val", "test")
    }
    has_choice = split["val"] and model.provenance["recipe"]["trainer"]["max_epochs"] > 1
    picked = f"; repetition {split['val']} picked the epoch" if has_choice else ""
    warm_start = model.provenance.get("pretrained", {}).get("name")
    started = f", a warm start from `{warm_start}`" if warm_start else ""
    if not model.can_decode:
        takes = "Any number of channels, in any unit. It must be calibrated with `finetune` first."
    else:
        takes = f"{pipeline.equipment}. `finetune` moves it to other equipment."
    scored = "with no calibration"
    if model.has_closed_form:
        scored = "calibrated on each subject's training repetitions"
    advice = "Calibrate it for each new person, and `adapt` it when the electrodes move."
    if "population" in model.provenance:
        advice = "It errs often on a new wearer until `adapt` or `finetune` has seen their signal."
    front_end = model.front_end
    return f"""# {name}

{summary}

- **Architecture:** `{model.architecture}`, {results["parameters"]:,} parameters. It is causal.
- **Recipe:** `recipes/pretrain/{name}.yaml`{started}.
{_training_cost(model, results["training_seconds"])}- **Data:** {data}
- **Subjects:** {", ".join(training["subjects"])}. Trained on repetitions {split["train"]}{picked}.
{_mixed_in(training)}- **Input:** {takes}
- **Front end:** {", ".join(front_end.features)} over {front_end.span:g} s, in windows of \
{front_end.window:g} s, with a prediction every {front_end.hop_seconds:g} s.
- **Output:** {", ".join(pipeline.targets)}.

{_new_people(name, model, data_folder / dataset)}
## The pretraining subjects

On repetitions {split["test"]} of the same subjects, {scored}. Every window counts
once; scores are per joint, then per subject, then averaged. These people are not new to the model.

{scores_table(results["mean"]).markdown()}
## Limits

{limits}
{advice}
It knows only the movements that it was calibrated on, and mistakes any other for those.
It has not been tried on amputees, and is not a medical device.
"""


def _ship(name: str, model: Decoder, entry: dict[str, Any]) -> None:
    folder = bundled("checkpoints")
    model.save(file := folder / f"{name}.safetensors", overwrite=True)
    content = file.read_bytes()
    entry |= {"bytes": len(content), "sha256": hashlib.sha256(content).hexdigest()}
    write_json(folder / REGISTRY_FILE, dict(sorted((entries() | {name: entry}).items())))


def _add_pairs(name: str, trained: Decoder) -> None:
    """Such a run trains nothing else, so the checkpoint keeps its other weights and its card."""
    shipped = load(name)
    model = shipped.fresh(pairs=True)
    weights = {k: v for k, v in trained.state_dict().items() if k.startswith("combiner.")}
    model.load_state_dict(shipped.state_dict() | weights)
    model.pipeline, model.provenance = shipped.pipeline, shipped.provenance
    stage = trained.provenance
    model.provenance["pairs"] = {"training": stage["training"], "recipe": stage["recipe"]}
    _ship(name, model, entries()[name])


def publish(run: Path, summary: str, data: Path) -> None:
    """Train with OMP_NUM_THREADS=1, since the card says so."""
    model = load(run)
    recipe = model.provenance["recipe"]
    if (recipe["data"].get("episodes") or {}).get("combine"):
        _add_pairs(recipe["pretrained"], model)
        return
    if "angles" in model.target_names:  # its other targets are learnt only on request
        model.targets = ["angles"]
    entry = {
        "architecture": model.architecture,
        "summary": summary,
        "targets": list(model.outputs),
        "data": DATASETS[_OWN_DATASET[model.provenance["training"]["data"]]].title,
        "reference_output": reference_output(model),
    }
    card = _card(recipe["name"], summary, model, read_json(run / RESULTS), data)
    _ship(recipe["name"], model, entry)
    write_text(bundled("checkpoints") / f"{recipe['name']}.md", card)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path)
    parser.add_argument("summary")
    parser.add_argument("data", type=Path)
    publish(**vars(parser.parse_args()))


if __name__ == "__main__":
    main()
