"""From files to batches: the HDF5 cache, splits, windows, DataModules and the simulator."""

from typing import TYPE_CHECKING

from emgzoo.lazy import lazy_names

if TYPE_CHECKING:
    from emgzoo.data.augment import Augment as Augment
    from emgzoo.data.cache.recordings import open_cache as open_cache, prepare as prepare
    from emgzoo.data.datamodule import RecordingsDataModule as RecordingsDataModule
    from emgzoo.data.datasets import (
        AlTimemyDataModule as AlTimemyDataModule,
        HDsEMGDataModule as HDsEMGDataModule,
        NinaproDataModule as NinaproDataModule,
    )
    from emgzoo.data.episodes import Episodes as Episodes
    from emgzoo.data.simulator import simulate_grid as simulate_grid

# Resolved on first use, since only the DataModules need torch.
_MODULES = {
    "AlTimemyDataModule": "datasets",
    "Augment": "augment",
    "Episodes": "episodes",
    "HDsEMGDataModule": "datasets",
    "NinaproDataModule": "datasets",
    "RecordingsDataModule": "datamodule",
    "open_cache": "cache.recordings",
    "prepare": "cache.recordings",
    "simulate_grid": "simulator",
}
__all__ = [*_MODULES]
__getattr__ = lazy_names(__name__, _MODULES)
