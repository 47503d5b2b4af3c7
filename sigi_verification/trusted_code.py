"""Derives from the imports which code a verdict rests on.

``python -m sigi_verification.trusted_code`` lists that code with its size.
"""

import ast
import hashlib
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec, resolve_name
from pathlib import Path

import flint
import numpy as np

_BY_NAME = ("import_module", "__import__")


def _stamp(name: str) -> int | None:
    """Return when the file of a loaded module was last written."""
    try:
        return Path(sys.modules[name].__file__ or "").stat().st_mtime_ns
    except (KeyError, AttributeError, OSError):
        return None


_LOADED = {name: _stamp(name) for name in list(sys.modules) if name.startswith("sigi")}


@dataclass(frozen=True)
class TrustedCode:
    """The source of Sigi's modules by name, and the names of the libraries that they import."""

    sources: dict[str, bytes]
    libraries: frozenset[str]

    @property
    def digest(self) -> str:
        """A SHA-256 that changes with any source, and with the libraries that do the arithmetic.

        It is random, so that no other process shares a verdict, if the sources do not show what
        runs: there are none, as in a zip file, or one was replaced after Python had loaded it.
        """
        if not self.sources or any(
            _stamp(name) != _LOADED[name] for name in self.sources.keys() & _LOADED
        ):
            return os.urandom(32).hex()
        content = (sorted(self.sources.items()), flint.__version__, np.__version__)
        return hashlib.sha256(repr(content).encode()).hexdigest()

    def lines(self, prefix: str = "") -> int:
        """Count the lines of the modules whose names start with ``prefix``."""
        sources = self.sources.items()
        return sum(source.count(b"\n") for name, source in sources if name.startswith(prefix))


def trusted_code(root: str = "sigi_verification.trust") -> TrustedCode:
    """Follow every import from the module ``root``, also those within functions.

    Nothing is imported. Packages other than ``sigi`` and ``sigi_*`` are libraries.
    """
    sources: dict[str, bytes] = {}
    libraries, seen, pending = set(), {""}, [root]
    while pending:
        if (name := pending.pop()) in seen:
            continue
        seen.add(name)
        top, parent = name.partition(".")[0], name.rpartition(".")[0]
        if top.partition("_")[0] != "sigi":
            libraries.add(top)
            continue
        pending.append(parent)
        if path := _source_file(name):
            sources[name] = path.read_bytes()
            package = name if path.name == "__init__.py" else parent
            pending += (resolve_name(found, package) for found in _imports(sources[name]))
    return TrustedCode(sources, frozenset(libraries - sys.stdlib_module_names))


def _source_file(name: str) -> Path | None:
    """Find a module's file; there is none if the name is that of a function or a class."""
    top, *rest = name.split(".")
    spec = find_spec(top)
    for folder in (spec and spec.submodule_search_locations) or ():
        place = Path(folder, *rest)
        for path in (place / "__init__.py", place.with_suffix(".py")):
            if path.is_file():
                return path
    return None


def _imports(source: bytes) -> Iterator[str]:
    """Yield every name that may be an imported module; relative ones keep their dots."""
    tree = ast.parse(source)
    by_name = any(function.encode() in source for function in _BY_NAME)
    for node in ast.walk(tree) if by_name else _statements(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = "." * node.level + (f"{node.module}." if node.module else "")
            yield from (module + alias.name for alias in node.names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(_BY_NAME):
            yield from (str(name.value) for name in node.args[:1] if isinstance(name, ast.Constant))


def _statements(tree: ast.AST) -> list[ast.AST]:
    """List the statements at any depth, and skip the expressions, which are most of a file."""
    nodes = [tree]
    for node in nodes:
        for block in ("body", "orelse", "finalbody", "handlers", "cases"):
            nodes += getattr(node, block, ())
    return nodes


if __name__ == "__main__":
    code = trusted_code()
    for module, text in sorted(code.sources.items()):
        print(f"{len(text.splitlines()):6}  {module}")
    print(f"{code.lines():6}  lines, and the libraries {', '.join(sorted(code.libraries))}")
