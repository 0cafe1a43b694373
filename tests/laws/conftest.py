import pytest

from laws.analyses import ANALYSES


@pytest.fixture(params=ANALYSES)
def name(request):
    """A test that takes this runs for every analysis."""
    return request.param
