"""What every architecture must do. A new file in emgzoo/models is picked up here."""

import pytest

from emgzoo.models.registry import built_in
from emgzoo.testing import CHECKS, check_architecture
from tests.helpers import SMALL


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("name", sorted(built_in()))
def test_the_contract(name, check):
    check_architecture(name, check, **SMALL.get(name, {}))
