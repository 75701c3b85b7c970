from functools import partial

import pytest

from tests.core import Core


@pytest.fixture(params=[False, True], ids=["as-written", "mirrored"])
def open_core(request):
    return partial(Core, mirrored=request.param)


@pytest.fixture
def core(open_core):
    return open_core()
