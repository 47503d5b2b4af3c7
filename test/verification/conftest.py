from functools import partial

import pytest

from sigi_verification import verdict


@pytest.fixture
def coarse_volumes(monkeypatch):
    """Measure regions with fewer samples, which would otherwise take longer than a small proof."""
    for name in ("volume", "share_of_limits"):
        monkeypatch.setattr(verdict, name, partial(getattr(verdict, name), samples=20_000))
