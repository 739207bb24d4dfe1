"""What every architecture is to `finetune` and `adapt`: it calibrates, and follows a change."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
from torch import Tensor, nn

from emgzoo.adaptation.change import Change
from emgzoo.adaptation.find import find_change
from emgzoo.adaptation.label_prior import HoldClassifier
from emgzoo.adaptation.memory import Memory
from emgzoo.data.batches import Batch
from emgzoo.data.frames import FrameTable
from emgzoo.dsp.channels import Realignment, Repair
from emgzoo.dsp.pipeline import Pipeline, softmax
from emgzoo.dsp.targets import Classes
from emgzoo.errors import EmgzooError
from emgzoo.inference.adapting import AdaptingStream, State
from emgzoo.inference.stream import Stream
from emgzoo.inference.threads import sparing_threads
from emgzoo.inference.torch_engine import TorchEngine
from emgzoo.models.core.decoder import Decoder
from emgzoo.models.core.descent import descend
from emgzoo.models.core.tuning import Plan, Tuning
from emgzoo.recording.arrays import CLASS_TARGETS


class AdaptableDecoder(Decoder):
    """The defaults suit a network: gradient steps to calibrate, and a realigned input to adapt."""

    learns_from_teacher = False
    tuning: ClassVar[Tuning] = Tuning()

    @property
    def adapts_weights(self) -> bool:
        """Whether signal without labels changes more than the front end."""
        return False

    def loss(self, batch: Batch) -> Tensor:
        raise NotImplementedError

    def head_modules(self) -> list[nn.Module]:
        """The last layers, which `finetune` trains in every mode."""
        return []

    def forget_choices(self) -> None:
        """Drop what validation chose, since it was chosen for other people."""

    def calibrate(self, table: FrameTable, plan: Plan) -> int | None:
        """Fit this model, in place, to one person. Returns the gradient steps, if it takes any."""
        return descend(self, table, plan)

    def adaptable_pipeline(self) -> Pipeline:
        pipeline = self.fitted_pipeline()
        if self.memory is None:
            raise EmgzooError(
                f"this {self.architecture} model keeps nothing of a calibration to adapt from, "
                "since it is only pretrained or was saved by emgzoo 1.0; calibrate it again with "
                "finetune, and adapt that"
            )
        return pipeline

    def _classify_held(self, frames: np.ndarray) -> np.ndarray:
        windows = self.fitted_pipeline().scaler(frames)[:, None]
        return softmax(TorchEngine(self._network())(windows)["gesture"])

    def adapted(
        self,
        today: Memory,
        plan: Callable[[FrameTable], Plan] | None = None,
        pipeline: Pipeline | None = None,
        gesture_names: Mapping[int, str] | None = None,
    ) -> Self:
        """A copy that follows today's frames. `plan` is needed only if they have targets."""
        other = self.duplicate()
        other.pipeline = pipeline = pipeline or self.adaptable_pipeline()
        assert self.memory is not None
        is_stranger = "population" in self.provenance and "calibration" not in self.provenance
        classifier = (
            HoldClassifier(self._classify_held, is_stranger) if self.front_end.frames == 1 else None
        )
        change = find_change(self.memory, today, pipeline, classifier)
        other.adapt_to(change, today, plan or (lambda table: Plan(self.tuning)))
        summary = change.to_plain()
        before, after = (m.fitted_pipeline().targets.get("gesture") for m in (self, other))
        if isinstance(before, Classes) and isinstance(after, Classes):
            for place, label in enumerate(after.ids):
                if label not in before.ids:
                    after.names[place] = (gesture_names or {}).get(label, str(label))
                    summary["findings"].append(f"Gesture {after.names[place]} was added.")
        sessions = self.provenance.get("adaptation", {}).get("sessions", 1) + 1
        other.provenance["adaptation"] = summary | {"sessions": sessions}
        other.provenance.setdefault("calibration", {})
        return other

    def adapt_to(self, change: Change, today: Memory, plan: Callable[[FrameTable], Plan]) -> None:
        """Follow a change, in place: turn today's input back, then learn from what is labelled."""
        memory, pipeline = self.memory, self.fitted_pipeline()
        assert memory is not None
        front_end, placement = self.front_end, change.placement
        was_off = pipeline.channels_off
        gains = change.gains[:, None] ** front_end.amplitude_mask
        repair = Repair.fit(placement.mixing @ memory.frames * gains, front_end, change.dead)
        arrays = (array.astype(np.float32) for array in (placement.unmixing, change.gains))
        realignment = None if change.is_nothing else Realignment(*arrays)
        self.pipeline = pipeline = replace(pipeline, repair=repair, realignment=realignment)
        if today.labelled.any():
            aligned = replace(today, frames=pipeline.realigned(today.frames))
            self.learn(memory.followed_by(aligned, front_end), plan)
        elif not np.array_equal(repair.off, was_off):
            self.on_channels_changed()

    def on_channels_changed(self) -> None:
        """A channel has died or come back. A network makes do with its being filled in."""

    def as_it_is_heard(self, memory: Memory) -> Memory:
        """The memory with today's dead channels filled in, as they will be in every window."""
        pipeline = self.fitted_pipeline()
        if not pipeline.channels_off.any():
            return memory
        frames = memory.frames
        if (turn := pipeline.realignment) is not None:
            frames = turn.undone(frames, self.front_end)
        return replace(memory, frames=pipeline.realigned(frames))

    def learn(self, memory: Memory, plan: Callable[[FrameTable], Plan]) -> None:
        """Go on training on a memory that has grown, perhaps by a gesture."""
        pipeline = self.fitted_pipeline()
        table = self.as_it_is_heard(memory).table(pipeline)
        fitted = table.fit_pipeline(self.front_end).targets
        classes = {name: target for name, target in fitted.items() if name in CLASS_TARGETS}
        new = self.adopt(replace(pipeline, targets=pipeline.targets | classes))
        self.memory = memory
        # A new head needs as many steps as any fine-tuning.
        self.calibrate(
            table, replace(plan(table), new=set(new), tuning=self.tuning) if new else plan(table)
        )
        self.forget_choices()
        self.eval()

    def solve_head(self, batches: Iterator[Batch], corrects: bool = False) -> bool:
        """Set the last layer in closed form, and say whether this architecture can."""
        return False

    def _adapting_stream(self, rate: float, engine: str | None) -> Stream:
        pipeline, calibrated = self.adaptable_pipeline(), self.duplicate()
        running = self._engine(engine)

        @sparing_threads(1)
        def adapt(frames: np.ndarray) -> State:
            model = calibrated.adapted(Memory.unlabelled(frames, pipeline))
            summary = model.provenance["adaptation"]
            own = model._engine(engine) if self.adapts_weights else running
            return State(
                model, model.fitted_pipeline(), own, summary["coverage"] * summary["usable"]
            )

        return AdaptingStream(State(self, pipeline, running), rate, adapt)
