"""The pytest plug-in, which offers the fixture `tickyard_exchange`.

pytest loads this in every project where Tickyard is installed. So it stands outside the package and
imports it only when the fixture is used, which spares every other test run the time.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from tickyard import PrivateExchange


def pytest_configure(config: pytest.Config) -> None:
    about = "tickyard(scenario=None, mode=None, bots=True): sets up the tickyard_exchange fixture"
    config.addinivalue_line("markers", about)


@pytest.fixture
def tickyard_exchange(request: pytest.FixtureRequest) -> Iterator["PrivateExchange"]:
    """A running exchange of this test's own."""
    from tickyard import PrivateExchange

    marker = request.node.get_closest_marker("tickyard")
    with (
        PrivateExchange(*marker.args, **marker.kwargs) if marker else PrivateExchange() as exchange
    ):
        yield exchange
