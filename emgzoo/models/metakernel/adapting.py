"""How `metakernel` follows a later session: it solves again, where a network would be trained."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from emgzoo.adaptation.change import Change
from emgzoo.adaptation.memory import Memory
from emgzoo.data.frames import FrameTable
from emgzoo.dsp.channels import Repair
from emgzoo.models.core.trainable import TrainableDecoder
from emgzoo.models.core.tuning import Plan


class AdaptsBySolving(TrainableDecoder):
    def calibrate(self, table: FrameTable, plan: Plan | None = None) -> None:
        raise NotImplementedError

    @property
    def adapts_weights(self) -> bool:
        return "gesture" in self.outputs and self.front_end.frames == 1

    def on_channels_changed(self) -> None:
        assert self.memory is not None
        self.calibrate(self.as_it_is_heard(self.memory).table(self.fitted_pipeline()))

    def adapt_to(self, change: Change, today: Memory, plan: Callable[[FrameTable], Plan]) -> None:
        """With gestures: move the memory to today's channels, add today's frames, and solve."""
        if change.moved is None or not self.adapts_weights:
            super().adapt_to(change, today, plan)
            return
        pipeline, memory = self.fitted_pipeline(), change.moved
        was_off = pipeline.channels_off
        repair = Repair.fit(memory.frames, self.front_end, change.dead)
        self.pipeline = pipeline = replace(pipeline, repair=repair)
        if change.learnt is not None and change.learnt.labelled.any():
            filled = replace(change.learnt, frames=pipeline.realigned(change.learnt.frames))
            memory = memory.followed_by(filled, self.front_end)
        elif change.is_nothing and np.array_equal(repair.off, was_off):
            return
        # The support loses the dead channels too, but the memory keeps them for their return.
        table = self.as_it_is_heard(memory).table(pipeline)
        self.adopt(replace(table.fit_pipeline(self.front_end), repair=repair))
        self.memory = memory
        self.calibrate(table)
