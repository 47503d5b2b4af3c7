"""Reading users' files within limits, and writing ours atomically."""

import codecs
import hashlib
import io
import json
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from sigi_common.errors import InputError, quoted

MEGABYTE = 1 << 20
MAX_NESTING = 16
# The closing quote is optional, or a string that never ends would take quadratic time.
_STRING_OR_SCALAR = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]++')
_LAST_COMMA = re.compile(r",\s*[\]}]")


def text_encoding(raw: IO[bytes]) -> str:
    """Tell whether a seekable stream holds UTF-16, UTF-8 or Windows-1252, and rewind it."""
    raw.seek(0)
    try:
        if raw.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
            return "utf-16"
        raw.seek(0)
        decoder = codecs.getincrementaldecoder("utf-8")()
        while chunk := raw.read(1 << 16):
            decoder.decode(chunk)
        return "utf-8-sig"
    except UnicodeDecodeError:
        return "cp1252"
    finally:
        raw.seek(0)


def read_start(path: Path, count: int) -> bytes:
    """Read at most ``count`` bytes, so that a file past a limit is never loaded whole."""
    try:
        with path.open("rb") as stream:
            return stream.read(count)
    except OSError as error:
        raise InputError(path, "", f"cannot be read ({error.strerror})", "check the path") from None


def read_text(path: Path, max_bytes: int) -> str:
    """Read a text file as editors save it: UTF-8 or UTF-16, with any line ending."""
    data = read_start(path, max_bytes + 1)
    if len(data) > max_bytes:
        problem = f"is larger than the limit of {max_bytes / MEGABYTE:g} MB"
        raise InputError(path, "", problem, "check that it is the right file")
    text = data.decode(text_encoding(io.BytesIO(data)), errors="replace")
    if "\0" in text:
        raise InputError(path, "", "is not a text file", "save it as UTF-8 text")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_json(path: Path, max_bytes: int) -> dict[str, Any]:
    """Read a JSON object, refusing repeated keys and nesting past ``MAX_NESTING``."""
    text = read_text(path, max_bytes)

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        result: dict[str, Any] = {}
        for key, value in pairs:
            if key in result:
                raise InputError(path, quoted(key), "is given twice", "keep one")
            result[key] = value
        return result

    depth = 0
    for bracket in _STRING_OR_SCALAR.sub("", text):
        depth += (bracket in "[{") - (bracket in "]}")
        if depth > MAX_NESTING:
            problem = f"is nested more than {MAX_NESTING} deep"
            raise InputError(path, "", problem, "check that it is the right file")
    try:
        document = json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise InputError(path, f"line {error.lineno}", *_json_fault(error)) from None
    except ValueError:
        raise InputError(path, "", "holds a number that is too long", "write it again") from None
    if not isinstance(document, dict):
        raise InputError(path, "", "is not a JSON object", "check that it is the right file")
    return document


def _json_fault(error: json.JSONDecodeError) -> tuple[str, str]:
    """Return the problem and its remedy, knowing what people tend to type into JSON."""
    rest = error.doc[error.pos :].lstrip()
    if not error.doc.strip():
        return "is empty", "copy the file again"
    if rest.startswith(("//", "/*", "#", "%", "```")):
        return "holds a comment or markup, which JSON does not allow", "remove it"
    if _LAST_COMMA.match(error.doc[: error.pos].rstrip()[-1:] + rest) or _LAST_COMMA.match(rest):
        return "has a comma before a closing bracket", "remove the comma"
    return f"is cut short or is not JSON ({error.msg})", "mend it or copy it again"


def require_version(source: str | Path, version: object, newest: int) -> None:
    """Refuse a format version that this release does not know."""
    if type(version) not in (int, float):
        raise InputError(source, "version", f"is {quoted(version)}", "give a number, unquoted")
    if version not in range(1, newest + 1):
        problem = f"is {quoted(version)}, and this release reads up to {newest}"
        raise InputError(source, "version", problem, "correct it, or upgrade Sigi")


def is_stream(path: Path) -> bool:
    """Whether this is a device or a pipe, which is written to and never replaced."""
    return path.is_char_device() or path.is_fifo()


def is_empty_folder(path: Path) -> bool:
    """Whether this is a folder with nothing in it."""
    return path.is_dir() and not os.listdir(path)


def unwritable(path: str | Path, error: OSError) -> InputError:
    """Return the error for a path that the system refuses to write."""
    problem = f"cannot be written ({error.strerror})"
    return InputError(path, "", problem, "choose another path or make room")


def require_writable(path: Path) -> None:
    """Refuse, before long work, a path at which nothing can be created. It creates nothing."""
    try:
        if is_stream(path):
            return
        parents = Path(os.path.realpath(path)).parents
        folder = next((parent for parent in parents if parent.exists()), path)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise unwritable(path, error) from None


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """Yield a scratch path whose file or folder becomes ``path`` only if the block succeeds."""
    target = Path(os.path.realpath(path))
    scratch = target.parent / f".{target.name[:50]}.{uuid.uuid4().hex[:8]}.partial"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        os.replace(scratch, target)
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        if os.path.isdir(scratch):
            shutil.rmtree(scratch, ignore_errors=True)
        elif os.path.exists(scratch):
            scratch.unlink()


def write_file(path: Path, content: str | bytes) -> None:
    """Write a whole file or nothing. A device or a pipe is written to, never replaced."""
    data = content.encode() if isinstance(content, str) else content
    try:
        if is_stream(path):
            path.write_bytes(data)
            return
    except OSError as error:
        raise unwritable(path, error) from None
    with staged(path) as scratch, scratch.open("wb") as stream:
        stream.write(data)
        stream.flush()
        os.fsync(stream.fileno())


def write_json(path: Path, document: dict[str, Any], indent: int | None = 1) -> None:
    """Write a JSON object atomically; floats read back bit for bit."""
    separators = (",", ":") if indent is None else None
    text = json.dumps(document, indent=indent, separators=separators, allow_nan=False)
    write_file(path, text + "\n")


def digest(document: object) -> str:
    """Return the SHA-256 of a JSON value, whatever the order of its keys."""
    text = json.dumps(document, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()
