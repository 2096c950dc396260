import pytest

import rmot_lib
from tests.pricing.surface.chains import black_chain, ragged_chain


@pytest.fixture(scope="session")
def flat():
    """Black's prices, for which every answer has a closed form."""
    return rmot_lib.fit(black_chain())


@pytest.fixture(scope="session")
def ragged():
    return rmot_lib.fit(ragged_chain(0))
