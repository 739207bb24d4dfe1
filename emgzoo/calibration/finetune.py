"""Calibrate a model to a new person, on whatever equipment they wear."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from emgzoo.adaptation.memory import Memory
from emgzoo.calibration.combining import Pair, with_pairs
from emgzoo.calibration.distillation import Teacher
from emgzoo.calibration.progress import is_shown, tell, tracked
from emgzoo.calibration.reordering import weights_by_name
from emgzoo.calibration.rest import confuses_rest
from emgzoo.data.fingerprint import fingerprint
from emgzoo.data.frames import FrameTable, target_widths
from emgzoo.dsp.channels import Repair
from emgzoo.dsp.pipeline import Equipment, Pipeline
from emgzoo.dsp.quality import warn_of_faulty_channels
from emgzoo.errors import EmgzooError, unknown, warn_user
from emgzoo.inference.threads import sparing_threads
from emgzoo.inference.torch_settings import usual_torch_settings
from emgzoo.models.core.decoder import Decoder
from emgzoo.models.core.tuning import Plan, seeded
from emgzoo.models.core.weights import copy_weights
from emgzoo.postures.laying import require_prompts, with_postures
from emgzoo.postures.table import Postures, PostureSource, load_postures
from emgzoo.readers.patterns import pattern_advice
from emgzoo.recording import Recording, as_recordings
from emgzoo.recording.arrays import TARGETS
from emgzoo.recording.naming import Naming, conformed, conformed_to_first, gestures_correspond
from emgzoo.storage.provenance import Calibration
from emgzoo.training.precision import has_bf16

MODES = ("full", "adapter", "head")
_FEWEST_WINDOWS = 16


def calibration_table(model: Decoder, recordings: Sequence[Recording]) -> FrameTable:
    widths = target_widths(map(vars, recordings), model.target_names)
    if not widths:
        wanted = " or ".join(model.target_names)
        advice = "gesture" in wanted and pattern_advice([r.source for r in recordings])
        if "angles" in wanted:
            advice = "give them with --targets, or calibrate on its prompts with --postures"
        raise EmgzooError(
            f"{recordings[0].source}: has no {wanted}, which this model learns; "
            f"{advice or 'give them with the recording, or choose a model for another task'}"
        )
    table = FrameTable.in_memory(recordings, model.front_end, widths)
    if len(table) < _FEWEST_WINDOWS:
        raise EmgzooError(
            f"{recordings[0].source}: too short to calibrate on, with {len(table)} windows that "
            f"have a target; give at least {_FEWEST_WINDOWS * model.front_end.hop_seconds:.2g} s, "
            "and better one repetition of every movement"
        )
    return table


def _prompted(model: Decoder, recordings: list[Recording], postures: Postures) -> list[Recording]:
    if "angles" not in model.target_names:
        raise EmgzooError(
            "postures turn prompts into angles, which this model does not learn; drop them, or "
            "choose a model such as metakernel"
        )
    require_prompts(recordings)
    return with_postures(recordings, postures)


def _resized_copy(
    model: Decoder, pipeline: Pipeline, from_scratch: bool
) -> tuple[Decoder, set[str]]:
    """A copy sized for this pipeline, and the names of its weights that are not pretrained."""
    sizes = {name: len(target) for name, target in pipeline.targets.items()}
    moved = model.rebuilt(channels=pipeline.equipment.channels, outputs=sizes).to(model.device)
    moved.pipeline = pipeline
    new = {name for name, _ in moved.named_parameters()}
    if not from_scratch:
        weights, before = weights_by_name(model, pipeline)
        inputs, channels = moved.input_weights(), (before, moved.channels)
        new &= set(copy_weights(weights, moved.state_dict(), inputs, channels, shares=True))
        moved.forget_choices()
        moved.provenance = copy.deepcopy(model.provenance)
        moved.provenance.pop("adaptation", None)
        moved.provenance.pop("population", None)
        moved.provenance.pop("postures", None)
    return moved, new


def _same_equipment(model: Decoder, equipment: Equipment) -> bool:
    signal_of = attrgetter("channels", "rate", "kind")
    return bool(model.pipeline and signal_of(model.pipeline.equipment) == signal_of(equipment))


def _describe(summary: Calibration) -> str:
    if summary["from_scratch"]:
        return f"Training {summary['architecture']} from scratch on {summary['equipment']}."
    replaced = ", ".join(summary["replaced"]) or "none"
    taught = ", with metakernel as its teacher" if summary["distilled"] else ""
    return (
        f"Calibrating {summary['architecture']} on {summary['seconds']:.0f} s of "
        f"{summary['equipment']}{taught}. Kept {len(summary['kept'])} pretrained weight tensors; "
        f"replaced or resized: {replaced}. Scalers are fitted anew."
    )


def _tell_of_ignored_targets(model: Decoder, recordings: list[Recording], prompted: bool) -> None:
    used = {*model.target_names, "gesture"} if prompted else set(model.target_names)
    if ignored := [
        name for name in target_widths(map(vars, recordings), TARGETS) if name not in used
    ]:
        tell(
            f"Ignoring the recordings' {' and '.join(ignored)}: this model learns only "
            f"{' and '.join(model.target_names)}."
        )


def _warn_of_replacing(model: Decoder) -> None:
    earlier = model.provenance["calibration"].get("sources") or ["other recordings"]
    warn_user(
        f"this model was calibrated on {earlier[0]}{' and more' if earlier[1:] else ''}, and "
        "finetune replaces that calibration; emgzoo.adapt keeps it, and adds today's"
    )


def _warn_of_spectra_of_an_envelope(model: Decoder, recording: Recording) -> None:
    front_end = model.front_end
    lowest = front_end.spectrum_band[0]
    if recording.kind == "envelope" and set(front_end.features) == {"spectrum"} and lowest > 0:
        warn_user(
            f"{recording.source}: is an envelope, which has next to nothing in the spectrum from "
            f"{lowest:g} Hz up that this model reads; give raw signal, or use metakernel-gesture"
        )


def _in_earlier_ids(recordings: list[Recording], earlier: Pipeline) -> list[Recording]:
    """A file numbers only the words that it holds, but a word keeps its id in the model."""
    names = earlier.naming.gesture_names
    if not gestures_correspond(Naming.common(list(map(vars, recordings))).gesture_names, names):
        return recordings
    return [conformed(r, Naming(gesture_names=names), new_gestures=True) for r in recordings]


def _warn_of_idle_options(tuned: Decoder, asked: dict[str, Any]) -> None:
    summary, idle = tuned.provenance["calibration"], {}
    if "steps" not in summary:
        idle = dict.fromkeys(asked, f"{tuned.architecture} is calibrated by one linear solve")
    elif summary["from_scratch"]:
        idle = dict.fromkeys(("mode", "distil"), "from scratch, all is trained without a teacher")
    elif not tuned.learns_from_teacher:
        idle = {"distil": "only angle networks have a teacher"}
    elif summary["mode"] == "head" and not summary["steps"]:
        idle = dict.fromkeys(("steps", "learning_rate"), "the head is solved in closed form")
    if names := [name for name in idle if asked[name]]:
        verb = "have" if len(names) > 1 else "has"
        warn_user(f"{' and '.join(names)} {verb} no effect: {idle[names[0]]}")


@sparing_threads()
@usual_torch_settings()
def finetune(
    model: Decoder,
    recordings: Recording | Iterable[Recording],
    *,
    seed: int = 0,
    from_scratch: bool = False,
    mode: str = "full",
    steps: int | None = None,
    learning_rate: float | None = None,
    distil: bool = True,
    progress: bool | None = None,
    postures: PostureSource | None = None,
    combine: Iterable[Pair] | None = None,
) -> Decoder:
    """Calibrate a model to one person, on whatever equipment they wear.

    Args:
        model: From `emgzoo.load`. It is left unchanged.
        recordings: Of that person, with the targets to learn. One repetition of every movement is
            enough to start with.
        seed: For the gradient steps of a network.
        from_scratch: Use nothing pretrained and no teacher, for comparison.
        mode: Train everything ("full"), the input layer, norms and head ("adapter"), or the
            "head" alone. `metakernel` is always solved in closed form.
        steps: Gradient steps; by default they grow with the data, up to a bound.
        learning_rate: At its peak; by default the architecture's own.
        distil: Let a calibrated `metakernel` teach an angle network.
        progress: Whether to show it. By default it shows in a terminal or a notebook, and weights
            that could not be kept and targets that are ignored are named everywhere.
        postures: Learn angles from the prompts in `gesture`, without a glove: "fingers" for DB1's
            twelve movements, "nominal-fingers", "nominal-wrist-grasps", a CSV file, or a dict from
            each prompt's id to its joints.
        combine: Pairs of gestures to learn although they were recorded only alone, by name or id.
            [("flexion", "fist")] adds the gesture "flexion+fist".

    Returns:
        A new model. Its `provenance["calibration"]` lists the weights that were kept and replaced.

    Example:
        >>> emgzoo.finetune(emgzoo.load("metakernel"), person.select(repetitions=[1]))
        MetaKernel(10 angles from 10 envelope channels at 100 Hz; calibrated for subject ...)
    """
    if not isinstance(model, Decoder):
        raise EmgzooError("finetune takes a model; get one with emgzoo.load(name)")
    if mode not in MODES:
        raise unknown("mode", mode, MODES)
    if seed < 0:
        raise EmgzooError(f"the seed is {seed}; give a whole number from 0")
    if (steps or 0) < 0 or (learning_rate is not None and not learning_rate > 0):
        raise EmgzooError("steps count from 0, and the learning rate is above 0; give such values")
    given = as_recordings(recordings)
    asked_for = None if postures is None else load_postures(postures)
    recordings = conformed_to_first(_prompted(model, given, asked_for) if asked_for else given)
    if "calibration" in model.provenance and model.pipeline and not from_scratch:
        _warn_of_replacing(model)
        recordings = _in_earlier_ids(recordings, model.pipeline)
    table = calibration_table(model, recordings)
    warn_of_faulty_channels(recordings)
    _warn_of_spectra_of_an_envelope(model, recordings[0])
    pipeline = table.fit_pipeline(model.front_end)
    memory = Memory.of_table(table, pipeline)
    repair = Repair.fit(memory.settled(model.front_end).frames, model.front_end)
    recorded = set(pipeline.legend.gesture_names or ())
    if combine is not None:
        pretrained = None if from_scratch else model
        memory, pipeline = with_pairs(pretrained, memory, pipeline, combine, seed)
        table = memory.table(pipeline)
        pipeline = table.fit_pipeline(model.front_end)
    pipeline = replace(pipeline, repair=repair)
    shown = is_shown(progress)
    if shown or progress is None:
        _tell_of_ignored_targets(model, recordings, asked_for is not None)
    with seeded(seed, model.device):
        tuned, new = _resized_copy(model, pipeline, from_scratch)
        tuned.memory = memory.for_keeping(model.front_end)
        tuned.pipeline = tuned.memory.summarised_in(pipeline)
        if asked_for:
            prompted = {
                i for r in recordings if r.gesture is not None for i in np.unique(r.gesture)
            }
            tuned.provenance["postures"] = asked_for.to_plain()
            tuned.provenance["postures"]["prompted"] = [i for i in asked_for.names if i in prompted]
        taught = distil and not from_scratch and tuned.learns_from_teacher
        teacher = Teacher.for_student(pipeline, recordings, model.device) if taught else None
        summary: Calibration = {
            "architecture": model.architecture,
            "equipment": str(pipeline.equipment),
            "seconds": sum(recording.seconds for recording in recordings),
            "subjects": sorted({r.subject for r in recordings if r.subject}),
            "sources": list(dict.fromkeys(r.source for r in recordings))[:100],
            "fingerprint": fingerprint(given),
            "mode": mode,
            "seed": seed,
            "from_scratch": from_scratch,
            "distilled": teacher is not None,
            "kept": [name for name, _ in tuned.named_parameters() if name not in new],
            "replaced": [name for name, _ in tuned.named_parameters() if name in new],
        }
        if combined := sorted(set(pipeline.legend.gesture_names or ()) - recorded):
            summary["combined"] = combined
        tuned.provenance["calibration"] = summary
        if shown or (progress is None and new and not from_scratch):
            tell(_describe(summary))
        bar: Any = partial(tracked, description="Fine-tuning") if shown else iter
        is_familiar = not new and _same_equipment(model, pipeline.equipment)
        usual = model.tuning.on_familiar_equipment(len(table)) if is_familiar else model.tuning
        tuning = (usual.with_teacher() if teacher else usual).given(steps, learning_rate)
        in_bf16 = tuning.likes_bf16 and model.device.type == "cpu" and has_bf16("cpu")
        plan = Plan(tuning, mode, new, seed, teacher, in_bf16=in_bf16, track=bar)
        if (taken := tuned.calibrate(table, plan)) is not None:
            summary["steps"] = taken
    if tuned.front_end.smoother == "none" and confuses_rest(tuned, table):
        tuned = tuned.with_smoothing(smoother="markov")
    asked = {"mode": mode != "full", "steps": steps is not None, "distil": not distil}
    asked |= {"learning_rate": learning_rate is not None, "seed": seed > 0 and combine is None}
    _warn_of_idle_options(tuned, asked)
    return tuned.eval()
