"""Calibrate a model to a new person, on whatever equipment they wear."""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np
from torch import Tensor

from emgzoo.adaptation.memory import Memory
from emgzoo.calibration.combining import Pair, with_pairs
from emgzoo.calibration.distillation import Teacher
from emgzoo.calibration.leaks import lasting_calibration
from emgzoo.calibration.network import PATIENCE, RANK, Plan, calibrate
from emgzoo.calibration.options import (
    check_text_options,
    frozen_names,
    has_teacher,
    logging_to,
    make_callbacks,
    refuse_idle_options,
    refuse_options_of_steps_not_taken,
)
from emgzoo.calibration.own_loss import OwnLoss
from emgzoo.calibration.progress import is_shown, tell
from emgzoo.calibration.targets import (
    Targets,
    calibration_table,
    refuse_spectra_of_an_envelope,
    tell_of_ignored_targets,
    validation_batches,
    with_targets,
)
from emgzoo.data.fingerprint import fingerprint
from emgzoo.data.frames import FrameTable
from emgzoo.data.tensors import seeded
from emgzoo.dsp.channels import Repair
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.dsp.quality import warn_of_faulty_channels
from emgzoo.errors import EmgzooError, warn_user
from emgzoo.inference.devices import Device, on_device
from emgzoo.inference.threads import limit_threads
from emgzoo.inference.torch_settings import float32_defaults
from emgzoo.models.core.adapting import confuses_rest
from emgzoo.models.core.decoder import Decoder
from emgzoo.models.core.lora import unwrapped
from emgzoo.models.core.optimising import Tuning
from emgzoo.models.core.resizing import plain_names, reset_weights, set_step, sizes_of, uncompiled
from emgzoo.postures.laying import require_prompts, with_postures
from emgzoo.postures.table import Postures, PostureSource, load_postures
from emgzoo.recording import Recording, as_recordings
from emgzoo.recording.naming import Naming, conformed, conformed_to_first, gestures_correspond
from emgzoo.storage.files import PathLike
from emgzoo.storage.provenance import Calibration
from emgzoo.training.precision import has_bf16

Loss = Callable[[Tensor, Tensor], Tensor] | str


def _prompted(recordings: list[Recording], postures: Postures | None) -> list[Recording]:
    if not postures:
        return recordings
    require_prompts(recordings)
    return with_postures(recordings, postures)


def _in_earlier_ids(recordings: list[Recording], earlier: Pipeline) -> list[Recording]:
    """A file numbers only the words that it holds, but a word keeps its id in the model."""
    names = earlier.naming.gesture_names
    if not gestures_correspond(Naming.common(list(map(vars, recordings))).gesture_names, names):
        return recordings
    return [conformed(r, Naming(gesture_names=names), new_gestures=True) for r in recordings]


def _fitted_front_end(
    model: Decoder,
    recordings: list[Recording],
    combine: Iterable[Pair] | None,
    from_scratch: bool,
    seed: int,
) -> tuple[FrameTable, Pipeline, Memory, list[int]]:
    """The frames to learn from, their pipeline and memory, and the ids of the simulated pairs."""
    table = calibration_table(model, recordings)
    warn_of_faulty_channels(recordings)
    refuse_spectra_of_an_envelope(model, recordings[0])
    pipeline = table.fit_pipeline(model.front_end)
    memory = Memory.of_table(table, pipeline)
    repair = Repair.fit(memory.settled(model.front_end).frames, model.front_end)
    recorded = set(pipeline.legend.gesture_names or ())
    if combine is not None:
        pretrained = None if from_scratch else model
        memory, pipeline = with_pairs(pretrained, memory, pipeline, combine, seed)
        table = memory.table(pipeline)
        pipeline = table.fit_pipeline(model.front_end)
    combined = sorted(set(pipeline.legend.gesture_names or ()) - recorded)
    return table, replace(pipeline, repair=repair), memory, combined


def _summary(tuned: Decoder, recordings: list[Recording], new: set[str]) -> Calibration:
    names = plain_names(dict(tuned.named_parameters()))
    return {
        "architecture": tuned.architecture,
        "equipment": str(tuned.pipeline and tuned.pipeline.equipment),
        "seconds": sum(recording.seconds for recording in recordings),
        "subjects": sorted({r.subject for r in recordings if r.subject}),
        "sources": list(dict.fromkeys(r.source for r in recordings))[:100],
        "kept": [name for name in names if name not in new],
        "replaced": [name for name in names if name in new],
    }


def _note_postures(tuned: Decoder, postures: Postures, recordings: list[Recording]) -> None:
    prompted = {i for r in recordings if r.gesture is not None for i in np.unique(r.gesture)}
    tuned.provenance["postures"] = postures.to_plain()
    tuned.provenance["postures"]["prompted"] = [i for i in postures.names if i in prompted]


def _describe(summary: Calibration) -> str:
    if summary["from_scratch"]:
        return f"Training {summary['architecture']} from scratch on {summary['equipment']}."
    replaced = ", ".join(summary["replaced"]) or "none"
    taught = f", with {summary['teacher']['name']} as its teacher" if summary["distilled"] else ""
    return (
        f"Calibrating {summary['architecture']} on {summary['seconds']:.0f} s of "
        f"{summary['equipment']}{taught}. Kept {len(summary['kept'])} pretrained weight tensors; "
        f"replaced or resized: {replaced}. Scalers are fitted anew."
    )


def _note_frozen_weights(model: Decoder) -> None:
    weights = dict(model.named_parameters())
    if frozen := sorted(name for name in weights if not weights[name].requires_grad):
        model.provenance["calibration"]["frozen"] = frozen
    if len(frozen) == len(weights):
        warn_user(
            "every weight of this model is frozen, so finetune fits only its scalers; leave some "
            "free, as with model.unfreeze() and freeze=['encoder.*']"
        )


def _warn_of_replacing(model: Decoder) -> None:
    earlier = model.provenance["calibration"].get("sources") or ["other recordings"]
    warn_user(
        f"this model was calibrated on {earlier[0]}{' and more' if earlier[1:] else ''}, and "
        "finetune replaces that calibration; emgzoo.adapt keeps it, and adds today's"
    )


def _starting_copy(
    model: Decoder, pipeline: Pipeline, from_scratch: bool, freeze: Collection[str]
) -> tuple[Decoder, set[str]]:
    """Sized for this pipeline, and the names of its weights that are not pretrained."""
    other = model.copy()
    if from_scratch:
        fresh = model.fresh(**sizes_of(pipeline))
        other.pipeline, other.trained_on, other.provenance = None, None, {}
        other.requires_grad_(True).set_pipeline(pipeline)
        reset_weights(other, fresh)
        return other, set(plain_names(dict(other.named_parameters())))
    for name in freeze:
        other.get_parameter(name).requires_grad_(False)
    new = other.set_pipeline(pipeline)
    other.forget_choices()
    other.provenance.pop("adaptation", None)
    other.provenance.pop("population", None)
    other.provenance.pop("postures", None)
    return other, new


def _usual_tuning(model: Decoder, pipeline: Pipeline, windows: int, is_whole: bool) -> Tuning:
    signal_of = attrgetter("equipment.channels", "equipment.rate", "equipment.kind")
    if is_whole and model.pipeline and signal_of(model.pipeline) == signal_of(pipeline):
        return model.tuning.on_familiar_equipment(windows)
    return model.tuning


@limit_threads()
@float32_defaults()
def finetune(
    model: Decoder,
    recordings: Recording | Iterable[Recording],
    *,
    targets: Targets | None = None,
    seed: int = 0,
    from_scratch: bool = False,
    mode: str = "full",
    steps: int | None = None,
    learning_rate: float | None = None,
    distil: bool = True,
    progress: bool | None = None,
    postures: PostureSource | None = None,
    combine: Iterable[Pair] | None = None,
    freeze: str | Sequence[str] | None = None,
    loss: Loss | Mapping[str, Loss] | None = None,
    weight_decay: float | None = None,
    teacher: Decoder | PathLike | None = None,
    validation: Recording | Iterable[Recording] | None = None,
    patience: int | None = None,
    rank: int | None = None,
    callbacks: Any = None,
    logger: Any = None,
    device: Device = None,
) -> Decoder:
    """Calibrate a model to one person, on whatever equipment they wear.

    Args:
        model: From `emgzoo.load` or `from_pretrained`. It is left unchanged: a Trainer fits a deep
            copy, through that copy's own `training_step` and `configure_optimizers`.
        recordings: Of that person, with the targets to learn. One repetition of every movement is
            enough to start with.
        targets: What to learn, of "angles", "gesture", "force" and "force_level". By default the
            model's own, or the recordings' if they lack those. A dict also gives the weight of
            each one's loss.
        seed: For the gradient steps of a network.
        from_scratch: Use nothing pretrained and no teacher, for comparison.
        mode: Train everything ("full"), the input layer, norms and head ("adapter"), the "head"
            alone, or the head and low-rank adapters ("lora"), which are merged in afterwards.
            `metakernel` is always solved in closed form.
        steps: Gradient steps; by default they grow with the data, up to a bound.
        learning_rate: At its peak; by default one that you set on the model, or else the
            architecture's own for fine-tuning.
        distil: Let a calibrated `metakernel` teach a network that was built for angles.
        progress: Whether to show it. By default it shows in a terminal or a notebook. It names
            the weights that could not be kept, and the targets that are ignored.
        postures: Learn angles from the prompts in `gesture`, without a glove: "fingers" for DB1's
            twelve movements, "nominal-fingers", "nominal-wrist-grasps", a CSV file, or a dict from
            each prompt's id to its joints.
        combine: Pairs of gestures to learn although they were recorded only alone, by name or id.
            [("flexion", "fist")] adds the gesture "flexion+fist".
        freeze: Weights or layers to leave as they are, by name or by a pattern such as "encoder.*".
        loss: A function of (predicted, true) in place of the model's own; "mse", "mae", "huber",
            "ohem", "ghm" or "cross-entropy"; or an import path. It is for the first target, and a
            dict gives one for each target that it names.
        weight_decay: Decoupled, as in AdamW; by default 0.05.
        teacher: A model, or what `load` takes, to teach in place of `metakernel`. A copy of
            it is calibrated on the same recordings.
        validation: Other recordings of this person. The steps end once their loss stops falling,
            and the best weights are kept.
        patience: How many checks may bring no gain, of the 20 that are made; by default 5.
        rank: Of the adapters of "lora"; by default 8.
        callbacks: Lightning's. They can monitor "train/loss" and "val/loss".
        logger: One or more of Lightning's, such as a `WandbLogger`. By default nothing is logged.
        device: Where it is trained and returned, such as "cuda:1" or "cpu". By default a network
            trains on a CUDA GPU if there is one, and is returned on the device of `model`.

    Returns:
        A new model. Its `provenance["calibration"]` lists the weights that were kept and replaced.

    Example:
        >>> emgzoo.finetune(emgzoo.load("metakernel"), person.select(repetitions=[1]))
        MetaKernel(10 angles from 10 envelope channels at 100 Hz; calibrated for subject ...)
    """
    options = {name: value for name, value in locals().items() if name in FINETUNE_OPTIONS}
    if not isinstance(model := uncompiled(unwrapped(model)), Decoder):
        raise EmgzooError(
            "finetune takes a model; get one with emgzoo.load(name), or make one of a plain torch "
            "module with emgzoo.models.wrap"
        )
    check_text_options(options)
    home, model = model.device, on_device(model, device, takes_steps=steps != 0)
    given = as_recordings(recordings)
    if model.pipeline is None:
        set_step(model := model.copy(), model.front_end.for_new_model(max(r.rate for r in given)))
    held_back = [] if validation is None else as_recordings(validation)
    asked_for = None if postures is None else load_postures(postures)
    recordings = conformed_to_first(_prompted(given, asked_for))
    shown = is_shown(progress)
    model = with_targets(model, recordings, targets, asked_for is not None, tells=shown)
    refuse_idle_options(model, options)
    if "calibration" in model.provenance and model.pipeline and not from_scratch:
        _warn_of_replacing(model)
        recordings = _in_earlier_ids(recordings, model.pipeline)
    table, pipeline, memory, combined = _fitted_front_end(
        model, recordings, combine, from_scratch, seed
    )
    if shown:
        tell_of_ignored_targets(model, recordings, asked_for is not None)
    to_freeze = frozen_names(model, freeze)
    if learning_rate is None and model.learning_rate != model.pretraining_rate:
        learning_rate = model.learning_rate
    with seeded(seed, model.device), logging_to(logger) as loggers:
        tuned, new = _starting_copy(model, pipeline, from_scratch, to_freeze)
        tuned.memory = memory.for_keeping(model.front_end)
        tuned.pipeline = tuned.memory.summarised_in(pipeline)
        tuned.provenance["calibration"] = summary = _summary(tuned, recordings, new)
        summary.update({"mode": mode, "seed": seed, "from_scratch": from_scratch})
        summary["fingerprint"] = fingerprint(given)
        if not from_scratch and (earlier := lasting_calibration(model)):
            summary["earlier"] = earlier
        if asked_for:
            _note_postures(tuned, asked_for, recordings)
        if combined:
            summary["combined"] = combined

        tuning, taught = _usual_tuning(model, pipeline, len(table), not new), None
        frame_outputs = tuned.frame_outputs()
        if has_teacher(tuned, options, frame_outputs):
            taught = Teacher.for_student(pipeline, recordings, model.device, teacher)
        summary["distilled"] = taught is not None
        if taught:
            summary["teacher"], tuning = taught.described, tuning.with_teacher()
        plan = Plan(
            tuning.given(steps, learning_rate, weight_decay),
            frame_outputs,
            "full" if from_scratch else mode,
            new,
            seed,
            taught.lesson if taught else None,
            in_bf16=tuning.likes_bf16 and model.device.type == "cpu" and has_bf16("cpu"),
            shows_progress=shown,
            rank=rank or RANK,
            patience=patience or PATIENCE,
            callbacks=make_callbacks(callbacks),
            logger=loggers,
        )
        if not model.has_closed_form:
            _note_frozen_weights(tuned)
        if loss is not None:
            plan = replace(plan, loss=(own_loss := OwnLoss(loss, tuned)))
            summary["loss"] = own_loss.names
        if held_back:
            batches = validation_batches(
                tuned, _prompted(held_back, asked_for), recordings, frame_outputs
            )
            plan = replace(plan, validation=batches)
        if shown:
            tell(_describe(summary))
        to_thaw = [weights for name, weights in tuned.named_parameters() if name in to_freeze]
        summary.update(calibrate(tuned, table, plan))
    for weights in to_thaw:
        weights.requires_grad_(True)
    if "validation" in summary:  # it chose the weights, so it can no longer test them
        summary["fingerprint"] += fingerprint(held_back)
    tuned.provenance["calibration"] = summary  # a callback may have restored an earlier one
    if tuned.front_end.smoother == "none" and confuses_rest(tuned, table):
        tuned = tuned.with_smoothing(smoother="markov")
    refuse_options_of_steps_not_taken(summary, options)
    return tuned.to(device or home).eval()


# With their defaults. Flags, a study's keys and the estimators' parameters follow from these.
FINETUNE_OPTIONS = {
    name: argument.default
    for name, argument in inspect.signature(finetune).parameters.items()
    if argument.kind == argument.KEYWORD_ONLY
}
