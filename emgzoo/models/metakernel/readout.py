"""What `metakernel` learns around its regression. Joints share these weights, as channels do."""

import torch
from torch import Tensor, nn

from emgzoo.models.core.blocks import feed_forward
from emgzoo.models.metakernel.kernel import POOLED_SIZE

_FIXED_BASIS, _LEARNED_BASIS, _SHAPE_STATISTICS = 3, 3, 4
BASIS_SIZE = _FIXED_BASIS + _LEARNED_BASIS
JOINT_STATISTICS = 2 + _SHAPE_STATISTICS  # the resting angle and the scale come first


def _with_context(basis: Tensor, embeddings: Tensor) -> list[Tensor]:
    """Beside each joint's basis: how far all joints are from rest, and the pooled embedding."""
    windows, joints, _ = basis.shape
    from_rest = basis[:, :, 1:2].mean(dim=1, keepdim=True).expand(windows, joints, 1)
    return [basis, from_rest, embeddings[:, None, -POOLED_SIZE:].expand(windows, joints, -1)]


class JointReadout(nn.Module):
    """Expands each angle into six basis functions to regress, and turns them back into an angle.

    The functions are the standardised angle x, |x|, tanh x, and three that are learned. A kernel
    alone averages what it has seen. From |x| and the angles of the nearest windows, a small network
    can tell a joint at rest from an average of flexion and extension.
    """

    def __init__(self) -> None:
        super().__init__()
        # Saved models name the learned basis `learn_forms`.
        self.learn_forms = feed_forward(_FIXED_BASIS + 1 + POOLED_SIZE, 16, _LEARNED_BASIS)
        self.sharpness = nn.Parameter(torch.tensor([1.5, 3.0]))  # logarithms of kernel powers
        self.correct = feed_forward(BASIS_SIZE + 1 + POOLED_SIZE + _SHAPE_STATISTICS + 3, 32, 32, 1)
        for weights in self.correct[-1].parameters():
            nn.init.zeros_(weights)  # so that, untrained, it is plain kernel regression

    def target_basis(self, values: Tensor, embeddings: Tensor) -> tuple[Tensor, Tensor]:
        """The (windows, joints x BASIS_SIZE) to regress, and the (joints, JOINT_STATISTICS)."""
        # The lower median, as it was pretrained. CUDA has no deterministic `median`.
        rest = values.sort(dim=0, stable=True).values[(len(values) - 1) // 2]
        # Signed, so that each joint mostly moves upwards from its rest.
        scale = values.std(dim=0, correction=0) * torch.where(values.mean(dim=0) > rest, 1, -1)
        x = (values - rest) / torch.where(scale.abs() > 1e-6, scale, 1)
        shape = [x.mean(0), x.abs().mean(0), x.tanh().std(0, correction=0), 0.3 * x.abs().amax(0)]
        fixed = torch.stack([x, x.abs(), x.tanh()], dim=2)
        learned = self.learn_forms(torch.cat(_with_context(fixed, embeddings), dim=2))
        return torch.cat([fixed, learned], dim=2).flatten(1), torch.stack([rest, scale, *shape], 1)

    def forward(
        self,
        regressed: Tensor,
        similarity: Tensor,
        support_angles: Tensor,
        statistics: Tensor,
        embeddings: Tensor,
    ) -> Tensor:
        """`support_angles` is x at each support window, and `similarity` the kernel to those."""
        basis = regressed.unflatten(1, (-1, BASIS_SIZE))
        shape = statistics[:, 2:].expand(len(basis), -1, -1)
        neighbours = (similarity.log() * self.sharpness.exp()[:, None, None]).softmax(dim=2)
        nearest = (neighbours @ support_angles).permute(1, 2, 0)
        closeness = similarity.amax(dim=1)[:, None, None].expand(-1, len(statistics), 1)
        inputs = [*_with_context(basis, embeddings), shape, nearest, closeness]
        correction = self.correct(torch.cat(inputs, dim=2))
        return (basis[:, :, 0] + correction[:, :, 0]) * statistics[:, 1] + statistics[:, 0]


class SampleWeights(nn.Module):
    """A factor on each calibration window's ridge penalty: the larger, the less that window counts.

    It is learned from how far the window's targets differ from those of its neighbours.
    """

    def __init__(self) -> None:
        super().__init__()
        self.judge = feed_forward(POOLED_SIZE + 2, 16, 1)

    def forward(self, kernel: Tensor, values: Tensor, embeddings: Tensor) -> Tensor:
        with torch.no_grad():
            near = kernel.square().square_().square_()
            density = near.sum(dim=1, keepdim=True)
            residual = (values - near @ values / density).square().mean(dim=1, keepdim=True).sqrt()
        inputs = [embeddings[:, -POOLED_SIZE:], 0.3 * (density / len(near)).log(), residual]
        return (3 * self.judge(torch.cat(inputs, dim=1))[:, 0].tanh()).exp()
