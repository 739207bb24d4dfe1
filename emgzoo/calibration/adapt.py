"""Adapt a calibrated model to a later session."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, cast

from emgzoo.adaptation.change import CannotAdapt
from emgzoo.adaptation.memory import Memory
from emgzoo.calibration.distillation import TEACHER, Teacher
from emgzoo.calibration.network import Plan, calibrate
from emgzoo.calibration.options import check_text_options
from emgzoo.calibration.progress import is_shown, tell
from emgzoo.data.fingerprint import fingerprint
from emgzoo.data.frames import FrameTable
from emgzoo.data.tensors import seeded
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.dsp.quality import warn_of_impossible_samples
from emgzoo.errors import EmgzooError
from emgzoo.inference.devices import Device, on_device
from emgzoo.inference.threads import limit_threads
from emgzoo.inference.torch_settings import float32_defaults
from emgzoo.models.core import adapting
from emgzoo.models.core.decoder import Decoder
from emgzoo.postures.laying import with_postures
from emgzoo.postures.table import postures_of
from emgzoo.recording import Recording, as_recordings
from emgzoo.recording.arrays import CONTINUOUS_TARGETS
from emgzoo.recording.naming import Naming, conformed, share_gesture_ids
from emgzoo.recording.signal_kind import Kind, evident_kind

_SHORTEST_SECONDS = 1.0
_STEP_SHARE, _RATE_SHARE = 0.4, 0.5  # of fine-tuning's, for a network that is given labels


def _fitted(recordings: Sequence[Recording], pipeline: Pipeline) -> list[Recording]:
    naming, fitted = pipeline.naming, []
    for given in share_gesture_ids(list(recordings)):
        recording = conformed(given, naming, new_gestures=True)
        # The next recording must not give this one's new gesture another id.
        names = dict(naming.gesture_names or {}) | (recording.gesture_names or {})
        naming = replace(naming, gesture_names=names if naming.gesture_names else None)
        pipeline.check_width(recording.emg.shape, recording.source)
        pipeline.check_rate(recording.rate, recording.source)
        # Rest alone does not show its kind, so only evident signal of another kind is refused.
        if recording.kind != pipeline.equipment.kind:
            pipeline.check_kind(evident_kind(recording.emg, recording.rate), recording.source)
            recording.kind = cast(Kind, pipeline.equipment.kind)
        for name in CONTINUOUS_TARGETS:
            values, target = getattr(recording, name), pipeline.targets.get(name)
            if values is not None and target is not None and values.shape[1] != len(target):
                raise EmgzooError(
                    f"{recording.source}: has {values.shape[1]} columns of {name} but the model "
                    f"gives {len(target)}; choose the same ones, or finetune the model"
                )
        fitted.append(recording)
    return fitted


def _with_todays_layout(pipeline: Pipeline, recordings: Sequence[Recording]) -> Pipeline:
    """Today's recordings may say how the electrodes are laid out."""
    layout: dict[str, Any] = {
        name: list(stated)
        for name in ("rings", "grid")
        for stated in (getattr(recording, name) for recording in recordings)
        if stated is not None
    }
    if any(layout.values()):  # it replaces the calibration's, of whichever kind
        layout = {"rings": None, "grid": None} | layout
    return replace(pipeline, equipment=replace(pipeline.equipment, **layout))


@limit_threads()
@float32_defaults()
def adapt(
    model: Decoder,
    recordings: Recording | Iterable[Recording],
    *,
    seed: int = 0,
    progress: bool | None = None,
    device: Device = None,
) -> Decoder:
    """Adapt a calibrated model to today's session. `model` is left unchanged.

    It finds how the electrodes have turned or shifted, how their gains have changed and which
    are dead, and learns from whatever targets the recordings have. Earlier sessions are kept.

    Args:
        model: One that `finetune` calibrated or `adapt` made, or `myo-wrist`.
        recordings: Today's signal, with all, some or none of its targets. Without any, it should
            hold rest and at least two movements. A gesture that the model lacks is added. For
            a model that was calibrated with `postures`, the targets are the prompts.
        seed: For the gradient steps that a network takes when it is given targets.
        progress: Whether to print the findings. By default they show in a terminal or a notebook.
        device: As for `finetune`. Only a network that is given targets takes a GPU unasked.

    Returns:
        The adapted model. Its `provenance["adaptation"]["findings"]` says what had changed.

    Raises:
        EmgzooError: If signal without targets gives no grounds to think the result better.

    Example:
        >>> today = emgzoo.adapt(mine, emgzoo.Recording(person.emg[:6000], rate=100))
    """
    if not isinstance(model, Decoder):
        raise EmgzooError("adapt takes a model; get one with emgzoo.load(path)")
    check_text_options({"seed": seed})
    adapting.memory_of(model)  # which refuses a model that has none
    pipeline, given = model.fitted_pipeline(), as_recordings(recordings)
    postures = postures_of(model.provenance)
    recordings = _fitted(with_postures(given, postures) if postures else given, pipeline)
    seconds = sum(recording.seconds for recording in recordings)
    if seconds < _SHORTEST_SECONDS:
        raise EmgzooError(
            f"{given[0].source}: {seconds:.2g} s is too short to adapt on; give a few seconds "
            "of each movement"
        )
    warn_of_impossible_samples(recordings)
    table = FrameTable.in_memory(recordings, model.front_end, pipeline.widths)
    home, model = model.device, on_device(model, device, takes_steps=len(table) > 0)

    def learn(other: Decoder, table: FrameTable, new: set[str]) -> None:
        usual = model.tuning
        steps = round(_STEP_SHARE * usual.steps_for(len(table)))
        # A new head needs as many steps as any fine-tuning.
        tuning = usual if new else usual.given(steps, _RATE_SHARE * usual.learning_rate)
        calibration = model.provenance.get("calibration", {})
        # A teacher of the user's is not at hand, and ours may have met whom theirs had not.
        is_ours = calibration.get("teacher", {}).get("name", TEACHER) == TEACHER
        taught = calibration.get("distilled") and is_ours
        teacher = (
            Teacher.for_table(other.fitted_pipeline(), table, model.device) if taught else None
        )
        lessons = teacher.lesson if teacher else None
        plan = Plan(tuning, other.frame_outputs(), new=new, seed=seed, lessons=lessons)
        calibrate(other, table, replace(plan, solves_head=bool(new)))

    try:
        with seeded(seed, model.device):
            adapted = adapting.adapted(
                model,
                Memory.of_table(table, pipeline),
                learn,
                _with_todays_layout(pipeline, recordings),
                Naming.common(list(map(vars, recordings))).gesture_names,
            )
    except CannotAdapt as error:
        raise CannotAdapt(f"{given[0].source}: {error}") from None
    summary = adapted.provenance["adaptation"]
    summary["sources"] = list(dict.fromkeys(recording.source for recording in recordings))[:100]
    calibration = adapted.provenance["calibration"]
    calibration["fingerprint"] = [*calibration.get("fingerprint", []), *fingerprint(given)]
    if is_shown(progress):
        tell(" ".join(summary["findings"]))
    return adapted.to(device or home)


def adapt_or_keep(
    model: Decoder, recordings: Sequence[Recording], device: Device = None
) -> Decoder:
    """For what must go on after a refusal: the model as it was, with the refusal as its finding."""
    try:
        return adapt(model, recordings, progress=False, device=device)
    except CannotAdapt as error:
        kept = model.copy()
        finding = f"Adapting was refused, so the stale model stands ({error})."
        summary = model.provenance.get("adaptation", {"sessions": 1})
        kept.provenance["adaptation"] = summary | {"findings": [finding], "refused": True}
        return kept
