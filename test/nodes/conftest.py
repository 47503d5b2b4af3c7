import pytest
from stacks import own_domain


@pytest.fixture
def domain(tmp_path):
    with own_domain(tmp_path / "ros"):
        yield
