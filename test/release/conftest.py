"""Compares what Sigi does now with what release 0.1.0 did; see README.md."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

HERE = Path(__file__).parent


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """A copy of the files that the release wrote, as the working folder."""
    monkeypatch.chdir(shutil.copytree(HERE / "stored", tmp_path / "stored"))
    return Path.cwd()


class Released:
    """The release's answers for one test file. Objects and sets may have gained members since."""

    def __init__(self, path):
        self._path = path
        self._answers = json.loads(path.read_text()) if path.exists() else {}

    def same(self, name, value, tolerance=1e-9):
        """Assert that a value is the release's; numbers within a relative and absolute bound."""
        value = json.loads(json.dumps(value, default=_plain))
        if os.environ.get("SIGI_RECORD_RELEASE"):
            self._answers[name] = value
            lines = (f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(self._answers.items()))
            self._path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
        _assert_same(self._answers[name], value, tolerance, name)

    def answer(self, name):
        return self._answers[name]

    def keys(self, name, value):
        """Assert that a JSON value has the release's keys, each with a value of the same type."""
        self.same(f"keys of {name}", _types(value))


@pytest.fixture
def released(request):
    return Released(HERE / "answers" / f"{request.path.stem.removeprefix('test_')}.json")


def _plain(value):
    return (
        dict.fromkeys(sorted(value), True) if isinstance(value, set) else np.array(value).tolist()
    )


def _types(value):
    if isinstance(value, dict):
        return {key: _types(member) for key, member in value.items()}
    if isinstance(value, list):
        return [_types(member) for member in value[:1]]
    return "number" if type(value) in (int, float) else type(value).__name__


def _assert_same(old, new, tolerance, place):
    if isinstance(old, dict):
        for key, member in old.items():
            assert key in new, f"{place} has lost {key}"
            _assert_same(member, new[key], tolerance, f"{place}.{key}")
    elif isinstance(old, list):
        assert isinstance(new, list), place
        assert len(new) == len(old), place
        for index, pair in enumerate(zip(old, new, strict=True)):
            _assert_same(*pair, tolerance, f"{place}[{index}]")
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=tolerance, abs=tolerance), place
    else:
        assert new == old, place
