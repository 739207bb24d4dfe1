"""Copy weights into a network that has other channels or targets."""

from collections.abc import Mapping

import torch
from torch import Tensor


@torch.no_grad()
def copy_weights(
    source: Mapping[str, Tensor],
    target: Mapping[str, Tensor],
    input_weights: Mapping[str, int],
    channels: tuple[int, int],
    shares: bool = False,
) -> list[str]:
    """Copy what fits between two state dicts of these `channels`; return the names that did not.

    Input weights go to the channels in order, which is how the electrodes of Ninapro DB1, DB2 and
    a Myo line up. With `shares`, further channels go round again and share those weights, which
    suits trained ones only: untrained, they would make those channels look alike.
    """
    before, after = channels
    replaced, given = [], after if shares else min(channels)
    origins = torch.arange(given) % before
    sharers = origins.bincount()[origins, None]
    for name, mine in target.items():
        theirs, frames = source.get(name), input_weights.get(name)
        if theirs is not None and theirs.shape == mine.shape:
            mine.copy_(theirs)
            continue
        replaced.append(name)
        if theirs is None or not frames or len(theirs) != len(mine):
            continue
        if theirs.numel() * after == mine.numel() * before:
            old = theirs.view(len(mine), frames, before, -1)[:, :, origins]
            mine.view(len(mine), frames, after, -1)[:, :, :given] = old / sharers.to(old)
    return replaced
