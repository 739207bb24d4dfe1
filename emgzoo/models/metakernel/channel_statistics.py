"""What calibration data says about one person's channels, which both encoders are given."""

from typing import NamedTuple

from torch import Tensor

POOLED_SIZE = 8  # the last numbers of an embedding, which describe all channels together


class ChannelStatistics(NamedTuple):
    whitening: Tensor  # (channels x features, channels x features)
    by_channel: Tensor  # (channels, statistics), such as each channel's variance and noise


def class_means(values: Tensor, one_hot: Tensor) -> Tensor:
    return one_hot.T @ values / one_hot.sum(dim=0).clamp(min=1)[:, None]
