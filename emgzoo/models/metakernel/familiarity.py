"""Familiarity from the distances that the kernel has worked out already."""

import numpy as np
import torch
from torch import Tensor

from emgzoo.data.thinning import spread_evenly
from emgzoo.models.core.familiarity import Familiarity


class SupportFamiliarity(Familiarity):
    """It reads the kernel's `remoteness`, 1 + a d², so a step goes through the support once."""

    rows: Tensor
    a: Tensor

    def __init__(self, support: Tensor, a: Tensor) -> None:
        super().__init__(support)
        del self.centre, self.weight, self.bias
        rows = spread_evenly(np.arange(len(support)), len(self.reaches))
        self.register_buffer("rows", torch.from_numpy(rows))
        self.register_buffer("a", a)

    def _squared_distances(self, remoteness: Tensor) -> Tensor:
        return (remoteness.index_select(1, self.rows) - 1) / self.a
