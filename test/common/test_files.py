import os
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sigi_common.errors import InputError
from sigi_common.files import (
    MEGABYTE,
    digest,
    read_json,
    require_version,
    require_writable,
    staged,
    write_file,
    write_json,
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_json_reads_as_editors_save_it(tmp_path, encoding, ending):
    path = tmp_path / "a.json"
    path.write_bytes('{\n"name": "Zürich"\n}\n'.replace("\n", ending).encode(encoding))
    assert read_json(path, 100) == {"name": "Zürich"}


REFUSED = {
    "empty": (b" ", "is empty"),
    "a comment": (b'{\n// mine\n"a": 1}', "line 2: holds a comment"),
    "a last comma": (b'{"a": [1, 2, ]}', "a comma before a closing bracket"),
    "cut short": (b'{"a":\n[1, 2', "line 2: is cut short"),
    "a list": (b"[1]", "not a JSON object"),
    "binary": (b"PK\3\4\0\0", "not a text file"),
    "a repeated key": (b'{"a": 1, "a": 2}', "'a': is given twice"),
    "deep": (b'{"a":' + b"[" * 100_000, "nested more than 16"),
    "large": (b" " * MEGABYTE + b"{}", "larger than the limit of 1 MB"),
    "a long number": (b'{"a": ' + b"9" * 100_000 + b"}", "number that is too long"),
    "an endless string": (b'{"a": "' + b'\\"' * 500_000, "is cut short"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_bad_json_is_refused_with_its_cause(tmp_path, name):
    content, words = REFUSED[name]
    (tmp_path / "a.json").write_bytes(content)
    with pytest.raises(InputError, match=f"a.json: .*{words}"):
        read_json(tmp_path / "a.json", MEGABYTE)


@given(numbers=st.lists(st.floats(allow_nan=False, allow_infinity=False)), text=st.text('[{"\\x'))
def test_json_reads_back_exactly(tmp_path_factory, numbers, text):
    path = tmp_path_factory.getbasetemp() / "exact.json"
    write_json(path, {"numbers": numbers, "text": text * 20})
    document = read_json(path, MEGABYTE)
    assert list(map(float.hex, document["numbers"])) == list(map(float.hex, numbers))
    assert document["text"] == text * 20


@pytest.mark.parametrize("version", [None, 0, 2, "1", 1.5, True, float("nan")])
def test_an_unknown_version_is_refused(version):
    require_version("a.json", 1.0, 1)
    words = "reads up to 1" if type(version) in (int, float) else "give a number"
    with pytest.raises(InputError, match=words):
        require_version("a.json", version, 1)


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    write_file(tmp_path / "a", "old")
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_file(tmp_path / "a", "new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]


def test_a_folder_appears_whole_or_not_at_all(tmp_path):
    def fill(second):
        with staged(tmp_path / "folder") as scratch:
            write_json(scratch / "one", {})
            assert not (tmp_path / "folder").exists()
            write_json(scratch / "two", second)

    with pytest.raises(ValueError, match="not JSON compliant"):
        fill({"a": float("nan")})
    assert not list(tmp_path.iterdir())
    fill({})
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["folder", "one", "two"]


def test_links_and_pipes_are_written_through(tmp_path):
    link, pipe = tmp_path / "link", tmp_path / "pipe"
    link.symlink_to("target")
    write_file(link, "text")
    assert (link.is_symlink(), (tmp_path / "target").read_text()) == (True, "text")
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write_file(pipe, "text")
        assert (pipe.is_fifo(), reader.read()) == (True, "text")


@pytest.mark.parametrize("name", ["file/below", "x" * 300])
def test_a_hopeless_path_is_refused_beforehand_and_when_written(tmp_path, name):
    (tmp_path / "file").touch()
    for attempt in (require_writable, lambda path: write_file(path, "")):
        with pytest.raises(InputError, match="cannot be written"):
            attempt(tmp_path / name)
    require_writable(tmp_path / "new" / "deep" / "file")
    assert list(tmp_path.iterdir()) == [tmp_path / "file"]


def test_a_missing_file_is_named():
    with pytest.raises(InputError, match=r"absent\.json: cannot be read"):
        read_json(Path("absent.json"), 100)


def test_the_digest_ignores_the_order_of_keys_but_not_the_last_bit():
    assert digest({"a": 0.3, "b": 1}) == digest({"b": 1, "a": 0.3})
    assert digest({"a": 0.3}) != digest({"a": 0.1 + 0.2})
