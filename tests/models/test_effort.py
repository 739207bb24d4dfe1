import torch
from scipy import stats
from torch.nn.functional import one_hot

from emgzoo.models.metakernel.effort import effort_logits, fit_effort


def fitted():
    """Gesture 0 is rest. The weakest level of gesture 2 is as large as the strongest of 1."""
    gesture = one_hot(torch.tensor([0, 0, 1, 1, 1, 1, 2, 2, 2, 2])).float()
    level = one_hot(torch.tensor([0, 0, 0, 0, 1, 1, 0, 0, 1, 1])).float()
    level[:2] = torch.nan
    amplitude = torch.tensor([0, 0, 0.5, 1.5, 2.5, 3.5, 2.5, 3.5, 4.5, 5.5])[:, None]
    return fit_effort(amplitude, gesture, level)


def test_one_amplitude_is_another_level_in_another_gesture():
    means, traits = fitted()
    torch.testing.assert_close(means[1:], torch.tensor([[1.0, 3.0], [3.0, 5.0]]))
    logits = effort_logits(torch.full((2, 1), 3.0), 50 * torch.eye(3)[1:], means, traits)
    assert logits.argmax(dim=1).tolist() == [1, 0]
    # The deviation is 0.5, so the other level is 4 away. The exponent is 2, where t's is 2.5.
    gap = (stats.t.logpdf(0, 4) - stats.t.logpdf(4, 4)) * 2 / 2.5
    assert abs((logits[0, 1] - logits[0, 0]).item() - gap) < 1e-2


def test_rest_leaves_the_level_to_the_next_likeliest_gesture():
    logits = effort_logits(torch.tensor([[3.0]]), torch.tensor([[90.0, 0.0, 40.0]]), *fitted())
    assert logits.argmax().item() == 0
