import pytest

from tests.stream.live.harness import Rig
from tests.stream.live.market import Market


@pytest.fixture
def rig(kafka, prefix, tmp_path):
    with Rig(kafka.address, prefix, tmp_path) as rig:
        yield rig
        for number, copy in enumerate(rig.copies):
            print(f"--- copy {number}\n{copy.output[-6000:]}")  # shown if the test fails
        assert not [copy.output for copy in rig.copies if "Traceback" in copy.output]


@pytest.fixture(scope="session")
def market(tmp_path_factory):
    return Market(tmp_path_factory.mktemp("market"))
