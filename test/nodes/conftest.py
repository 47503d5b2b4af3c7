import pytest
from stacks import own_domain, quick_config


@pytest.fixture
def domain(tmp_path):
    with own_domain(tmp_path / "ros"):
        yield


@pytest.fixture
def quick(robot, tmp_path):
    return quick_config(robot, tmp_path)
