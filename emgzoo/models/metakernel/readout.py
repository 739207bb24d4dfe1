"""What `metakernel` learns around its regression. Joints share these weights, as channels do."""

import torch
from torch import Tensor, nn

from emgzoo.losses.tensors import lower_median
from emgzoo.models.core.blocks import feed_forward
from emgzoo.models.metakernel.channel_statistics import POOLED_SIZE

_FIXED_FORMS, _LEARNED_FORMS, _TRAITS = 3, 3, 4
FORMS = _FIXED_FORMS + _LEARNED_FORMS
HABITS = 2 + _TRAITS


def _with_context(forms: Tensor, embeddings: Tensor) -> list[Tensor]:
    """Beside each joint's forms: how far all joints are from rest, and the pooled embedding."""
    windows, joints, _ = forms.shape
    away = forms[:, :, 1:2].mean(dim=1, keepdim=True).expand(windows, joints, 1)
    return [forms, away, embeddings[:, None, -POOLED_SIZE:].expand(windows, joints, -1)]


class JointReadout(nn.Module):
    """Regresses several forms of each joint's angle, and reads the angle off all of them.

    A kernel alone averages what it has seen. With the forms, and the angles of the nearest windows,
    this can tell a joint at rest from one torn between two movements, and discount drift.
    """

    def __init__(self) -> None:
        super().__init__()
        self.learn_forms = feed_forward(_FIXED_FORMS + 1 + POOLED_SIZE, 16, _LEARNED_FORMS)
        self.sharpness = nn.Parameter(torch.tensor([1.5, 3.0]))  # logarithms of kernel powers
        self.correct = feed_forward(FORMS + 1 + POOLED_SIZE + _TRAITS + 3, 32, 32, 1)
        for weights in self.correct[-1].parameters():
            nn.init.zeros_(weights)  # so that, untrained, it is plain kernel regression

    def expand(self, values: Tensor, embeddings: Tensor) -> tuple[Tensor, Tensor]:
        """The (windows, joints x FORMS) to regress, and each joint's (joints, HABITS)."""
        rest = lower_median(values)
        # Signed, so that each joint mostly moves upwards from its rest.
        reach = values.std(dim=0, correction=0) * torch.where(values.mean(dim=0) > rest, 1, -1)
        x = (values - rest) / torch.where(reach.abs() > 1e-6, reach, 1)
        traits = [x.mean(0), x.abs().mean(0), x.tanh().std(0, correction=0), 0.3 * x.abs().amax(0)]
        fixed = torch.stack([x, x.abs(), x.tanh()], dim=2)
        learned = self.learn_forms(torch.cat(_with_context(fixed, embeddings), dim=2))
        return torch.cat([fixed, learned], dim=2).flatten(1), torch.stack([rest, reach, *traits], 1)

    def forward(
        self,
        regressed: Tensor,
        similarity: Tensor,
        seen: Tensor,
        habits: Tensor,
        embeddings: Tensor,
    ) -> Tensor:
        """`seen` is the first form at each support window, and `similarity` the kernel to those."""
        forms = regressed.unflatten(1, (-1, FORMS))
        traits = habits[:, 2:].expand(len(forms), -1, -1)
        nearest = (similarity.log() * self.sharpness.exp()[:, None, None]).softmax(dim=2) @ seen
        familiar = similarity.amax(dim=1)[:, None, None].expand(-1, len(habits), 1)
        clues = [*_with_context(forms, embeddings), traits, nearest.permute(1, 2, 0), familiar]
        correction = self.correct(torch.cat(clues, dim=2))
        return (forms[:, :, 0] + correction[:, :, 0]) * habits[:, 1] + habits[:, 0]


class Distrust(nn.Module):
    """A factor on the ridge of each calibration window, from how it agrees with its neighbours."""

    def __init__(self) -> None:
        super().__init__()
        self.judge = feed_forward(POOLED_SIZE + 2, 16, 1)

    def forward(self, kernel: Tensor, values: Tensor, embeddings: Tensor) -> Tensor:
        with torch.no_grad():
            near = kernel.square().square_().square_()
            crowd = near.sum(dim=1, keepdim=True)
            disagreement = (
                (values - near @ values / crowd).square().mean(dim=1, keepdim=True).sqrt()
            )
        clues = [embeddings[:, -POOLED_SIZE:], 0.3 * (crowd / len(near)).log(), disagreement]
        return (3 * self.judge(torch.cat(clues, dim=1))[:, 0].tanh()).exp()
