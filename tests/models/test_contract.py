"""What every architecture must do. A new file in emgzoo/models is picked up here."""

import pytest

from emgzoo.models.registry import built_in
from emgzoo.testing import CHECKS, check_architecture
from tests.helpers import SMALL


@pytest.mark.parametrize(
    "check", [c if c == "is causal" else pytest.param(c, marks=pytest.mark.slow) for c in CHECKS]
)
@pytest.mark.parametrize("name", sorted(built_in()))
def test_the_contract(name, check):
    check_architecture(name, check, **SMALL.get(name, {}))
