"""Run under torchrun: trains the given recipes one after another in one process group."""

import gc
import sys

import torch
from torch import distributed

from emgzoo.metrics import MeanCurvature, PearsonR
from emgzoo.training.recipe import read_recipe
from emgzoo.training.run import run_recipe

gc.freeze()  # or each collection, and the exit, goes through all that was imported
for path in sys.argv[1:]:
    run_recipe(read_recipe(path), path)

# Metrics, when the second rank has no batch.
r, curvature, curve = PearsonR(), MeanCurvature(), torch.tensor([[0.0], [1.0], [0.0]])
if distributed.get_rank() == 0:
    r.update(-curve, curve)
    curvature.update(curve)
torch.testing.assert_close([r.compute().item(), curvature.compute().item()], [-1.0, 2.0])
