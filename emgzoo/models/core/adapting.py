"""Make a calibrated model follow a later session. `emgzoo.adapt` and streams share this."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from emgzoo.adaptation.by_gestures import HoldClassifier
from emgzoo.adaptation.change import CannotAdapt, Change, consequences, with_channels_back
from emgzoo.adaptation.find import find_change
from emgzoo.adaptation.memory import Memory
from emgzoo.data.frames import FrameTable
from emgzoo.data.thinning import spread_evenly
from emgzoo.dsp.channels import Repair
from emgzoo.dsp.output import softmax
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.errors import EmgzooError
from emgzoo.inference.torch_engine import TorchEngine
from emgzoo.models.core.familiarity import gains_help
from emgzoo.recording.arrays import CLASS_TARGETS, NO_LABEL

if TYPE_CHECKING:
    from emgzoo.models.core.decoder import Decoder

_MUCH_REST = 1 / 3  # of the time, as in a recording that runs on between gestures
_FRAMES_TRIED = 1024
_MOST_CONFUSED = 0.015

Learn = Callable[["Decoder", FrameTable, set[str]], object]  # given the weights that are new


def memory_of(model: "Decoder") -> Memory:
    """What it adapts from."""
    model.fitted_pipeline()
    if model.memory is None:
        raise EmgzooError(
            f"this {model.architecture} model keeps nothing of a calibration to adapt from, "
            "since it is only pretrained or was saved by emgzoo 1.0; calibrate it again with "
            "finetune, and adapt that"
        )
    return model.memory


def adapts_weights(model: "Decoder") -> bool:
    """Whether signal without labels changes more than the front end."""
    return model.has_closed_form and "gesture" in model.outputs and model.front_end.reads_one_frame


def classify_held(model: "Decoder", frames: np.ndarray) -> np.ndarray:
    windows = model.fitted_pipeline().scaler(frames)[:, None]
    return softmax(TorchEngine(model._network())(windows)["gesture"])


def confuses_rest(model: "Decoder", table: FrameTable) -> bool:
    """Even on its own calibration, as with the weak signal of single fingers."""
    gestures = model.fitted_pipeline().gestures
    if gestures is None or not adapts_weights(model):
        return False
    ends = table.settled(table.window_ends, model.front_end.warm_up_frames)
    ends = spread_evenly(ends[table.targets["gesture"][ends] != NO_LABEL], _FRAMES_TRIED)
    is_rest = gestures.encode(table.targets["gesture"][ends]) == gestures.rest
    if not len(ends) or is_rest.mean() < _MUCH_REST:
        return False
    seems_rest = classify_held(model, table.frames[ends]).argmax(axis=1) == gestures.rest
    return bool(np.mean(seems_rest != is_rest) > _MOST_CONFUSED)


def _find_change(model: "Decoder", today: Memory, pipeline: Pipeline) -> Change:
    is_stranger = "population" in model.provenance and "calibration" not in model.provenance
    classifier = HoldClassifier(partial(classify_held, model), is_stranger)
    change = find_change(memory_of(model), today, pipeline, classifier)
    if change.moved is not None or change.is_nothing or change.placement.has_moved:
        return change
    if gains_help(change, today, pipeline, TorchEngine(model._network())):
        return change
    return Change.none(pipeline, change.dead, change.coverage)


def _table(memory: Memory, pipeline: Pipeline) -> FrameTable:
    """It loses the dead channels too, while the memory keeps them for their return."""
    return memory.with_dead_channels_filled(pipeline).table(pipeline)


def _on_channels_changed(model: "Decoder") -> None:
    """One has died or come back. A network makes do with its being filled in."""
    if model.has_closed_form:
        model.calibrate(_table(memory_of(model), model.fitted_pipeline()))


def _move_memory(model: "Decoder", memory: Memory, change: Change) -> None:
    """`memory` is on today's channels. Add today's frames to it, and solve again."""
    repair = Repair.fit(memory.frames, model.front_end, change.dead)
    pipeline = replace(model.fitted_pipeline(), repair=repair)
    if change.learnt is not None and change.learnt.labelled.any():
        filled = replace(change.learnt, frames=pipeline.realigned(change.learnt.frames))
        memory = memory.followed_by(filled, model.front_end)
    table = _table(memory, pipeline)
    model.set_pipeline(replace(table.fit_pipeline(model.front_end), repair=repair))
    model.memory = memory
    model.calibrate(table)


def _realign(model: "Decoder", change: Change, today: Memory, learn: Learn | None) -> None:
    """Turn today's input back, and then learn from what is labelled, perhaps a new gesture."""
    memory, before, front_end = memory_of(model), model.fitted_pipeline(), model.front_end
    if change.doubt and (turn := before.realignment):  # nothing says that it has been undone
        frames = turn.undone(memory.frames, front_end)
    else:
        turn, gains = change.realignment, change.gains[:, None] ** front_end.amplitude_mask
        frames = change.placement.mixing @ memory.frames * gains
    repair = Repair.fit(frames, front_end, change.dead)
    model.pipeline = pipeline = replace(before, repair=repair, realignment=turn)
    if learn and today.labelled.any():
        aligned = replace(today, frames=pipeline.realigned(today.frames))
        memory = memory.followed_by(aligned, front_end)
        table = _table(memory, pipeline)
        fitted = table.fit_pipeline(front_end).targets
        classes = {name: target for name, target in fitted.items() if name in CLASS_TARGETS}
        new = model.set_pipeline(replace(pipeline, targets=pipeline.targets | classes))
        model.memory = memory
        learn(model, table, new)
        model.forget_choices()
    elif not np.array_equal(repair.off, before.channels_off):
        _on_channels_changed(model)


def adapted(
    model: "Decoder",
    today: Memory,
    learn: Learn | None = None,
    pipeline: Pipeline | None = None,
    gesture_names: Mapping[int, str] | None = None,
) -> "Decoder":
    """A copy that follows today's frames. `learn` is needed only if they have targets.

    It raises CannotAdapt where they are in doubt, unless a channel has died or come back.
    """
    other, is_told = model.copy().eval(), bool(today.labelled.any())
    other.pipeline = before = pipeline or model.fitted_pipeline()
    change = _find_change(model, today, before)
    is_settled = change.is_nothing and not (before.realignment and not change.doubt)
    off = Repair.fit(memory_of(model).frames, model.front_end, change.dead).off
    if is_told or not is_settled or not np.array_equal(off, before.channels_off):
        if change.moved is not None and adapts_weights(model):
            _move_memory(other, change.moved, change)
        else:
            _realign(other, change, today, learn)
        named = other.fitted_pipeline().with_gesture_names(gesture_names or {})
        other.pipeline = memory_of(other).summarised_in(named)
    elif change.doubt:
        raise CannotAdapt(change.doubt)
    summary = change.to_plain(consequences(before, other.fitted_pipeline()), is_told)
    summary["sessions"] = model.provenance.get("adaptation", {}).get("sessions", 1) + 1
    other.provenance["adaptation"] = summary
    other.provenance.setdefault("calibration", {})
    return other.eval()


def revived(model: "Decoder", back: np.ndarray) -> "Decoder":
    """A copy of an adapted model that uses these dead channels again."""
    other, pipeline = model.copy(), model.fitted_pipeline()
    assert pipeline.repair is not None
    repair = replace(pipeline.repair, off=pipeline.repair.off * ~back)
    other.pipeline = replace(pipeline, repair=repair)
    _on_channels_changed(other)
    other.provenance["adaptation"] = with_channels_back(model.provenance["adaptation"], back)
    return other
