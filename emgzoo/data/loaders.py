"""DataLoaders over ready-made batches: their ranks, their workers, and resuming in an epoch."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from operator import itemgetter

import torch
from lightning import Trainer
from lightning.fabric.utilities.data import suggested_max_num_workers
from lightning.pytorch.trainer.states import TrainerStatus
from torch.utils.data import DataLoader, Dataset, DistributedSampler, SequentialSampler

from emgzoo.data.batches import Batches
from emgzoo.data.segments import Segment
from emgzoo.data.tensors import CPU
from emgzoo.data.workers import leave_stopping_to_the_parent, worker_context
from emgzoo.recording import Recording
from emgzoo.recording.naming import Naming, conformed

_MOST_WORKERS = 8


class BatchNumbers(DistributedSampler):
    """Deals (epoch, number) to the ranks, equally many each, so that none waits for another.

    Being a DistributedSampler keeps Lightning from replacing it with one that repeats windows.
    """

    def __init__(self, batches: int, ranks: int, rank: int, epoch: int, done: int = 0) -> None:
        """A run that resumes within `epoch` leaves out the batches that each rank has `done`."""
        self.num_replicas, self.rank, self.epoch = ranks, rank, epoch
        self.num_samples, self._done = math.ceil(batches / ranks), {epoch: done}

    def __iter__(self) -> Iterator[tuple[int, int]]:
        numbers = range(self.rank, self.num_samples * self.num_replicas, self.num_replicas)
        return ((self.epoch, number) for number in numbers[self._done.get(self.epoch, 0) :])


class CountingEpochs(BatchNumbers):
    """For a loop without a Trainer, which would otherwise get the same batches in every epoch."""

    def __init__(self, batches: int, begin_epoch: Callable[[], int]) -> None:
        super().__init__(batches, 1, 0, 0)
        self._begin_epoch: Callable[[], int] | None = begin_epoch

    def set_epoch(self, epoch: int) -> None:
        self.epoch, self._begin_epoch = epoch, None

    def __iter__(self) -> Iterator[tuple[int, int]]:
        """A generator, since a DataLoader with workers starts an iterator that it never reads."""
        if self._begin_epoch:
            self.epoch = self._begin_epoch()
        yield from super().__iter__()


class SameEachEpoch(BatchNumbers, SequentialSampler):  # type: ignore[misc]
    """For `overfit_batches`, under which Lightning would replace any other kind of sampler."""

    def set_epoch(self, epoch: int) -> None:
        pass


@dataclass
class Loaders:
    """The workers of a DataModule, and how far its training has come."""

    workers: int | None
    worker_start: str | None
    seed: int = field(default_factory=torch.initial_seed)
    first_epoch: int = 0
    batches_done: int = 0  # of that epoch, by each rank
    own_epochs: int = 0  # that loops without a Trainer have begun
    ranks_share_batches: bool = False

    def _begin_epoch(self) -> int:
        self.own_epochs += 1
        return self.first_epoch + self.own_epochs - 1

    def _place(self, batches: Batches, device: torch.device, sharing: int) -> int:
        """Move their sources to the device, or else say how many workers make them on the CPU."""
        if self.workers or device.type == "cpu":
            return self.workers or 0
        fitting = [source.to(device).is_on_device for source in batches.sources]
        if all(fitting) or self.workers == 0:
            return 0
        for source in batches.sources:
            source.to(CPU)
        return min(suggested_max_num_workers(sharing), _MOST_WORKERS)

    def of_batches(
        self, batches: Batches, count: int, trainer: Trainer | None, trains: bool = False
    ) -> DataLoader:
        ranks = (trainer.world_size, trainer.global_rank) if trainer else (1, 0)
        ranks = (1, 0) if trains and self.ranks_share_batches else ranks
        sampler = BatchNumbers(count, *ranks, self.first_epoch, self.batches_done * trains)
        if trains and (not trainer or (trainer.state.finished and trainer.world_size == 1)):
            sampler = CountingEpochs(count, self._begin_epoch)
        elif trainer and trainer.overfit_batches:  # type: ignore[attr-defined]
            sampler = SameEachEpoch(count, *ranks, 0)
        is_running = trainer and trainer.state.status == TrainerStatus.RUNNING
        device = trainer.strategy.root_device if trainer and is_running else CPU
        workers = self._place(batches, device, trainer.num_devices if trainer else 1)
        feeds_cuda = device.type == "cuda" if is_running else torch.cuda.is_available()
        return DataLoader(
            batches,
            batch_size=None,
            collate_fn=dict,  # they are tensors already
            sampler=sampler,
            worker_init_fn=leave_stopping_to_the_parent,
            num_workers=workers,
            multiprocessing_context=worker_context(self.worker_start) if workers else None,
            persistent_workers=workers > 0,
            pin_memory=workers > 0 and feeds_cuda,
            generator=torch.Generator(),  # or each new iterator would draw from the global one
        )


class Stretches(Dataset):
    """Whole segments as Recordings, each read when it is asked for."""

    def __init__(self, segments: Sequence[Segment], naming: Naming) -> None:
        self._segments, self._naming = segments, naming

    def __len__(self) -> int:
        return len(self._segments)

    def __getitem__(self, number: int) -> Recording:
        return conformed(self._segments[number].load(), self._naming)

    def loader(self) -> DataLoader:
        return DataLoader(self, batch_size=1, collate_fn=itemgetter(0))
