"""What every architecture must do. A new file in emgzoo/models is picked up here."""

import pytest

from emgzoo.models.registry import built_in
from emgzoo.testing import CHECKS, check_architecture
from tests.helpers import SMALL

pytestmark = pytest.mark.usefixtures("brief_calibration")

MARKS = {"is causal": (), "exports": pytest.mark.export}


@pytest.mark.parametrize(
    "check", [pytest.param(check, marks=MARKS.get(check, pytest.mark.slow)) for check in CHECKS]
)
@pytest.mark.parametrize("name", sorted(built_in()))
def test_the_contract(name, check):
    check_architecture(name, check, **SMALL.get(name, {}))
