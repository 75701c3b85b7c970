from functools import partial

import pytest

from tests.core import Pit


@pytest.fixture(params=[False, True], ids=["as-written", "mirrored"])
def open_pit(request):
    return partial(Pit, mirrored=request.param)


@pytest.fixture
def pit(open_pit):
    return open_pit()
