"""YAML as people type it, within limits, and with none of YAML 1.1's surprising numbers."""

import re
from pathlib import Path
from typing import Any

import yaml

from sigi_common.errors import InputError, quoted
from sigi_common.files import MAX_NESTING

MAX_VALUES = 10_000
_TYPOGRAPHY = str.maketrans(
    "\u00a0\u202f\u2009\u2212\u2013\u2018\u2019\u201c\u201d", "   --''\"\"", "\u200b\ufeff\x1a"
)
_WHOLE = re.compile(r"[+-]?\d{1,18}|0x[0-9a-f]{1,16}")
_REAL = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?|[+-]?\.?inf|\.?nan")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_WORDS = {"true": True, "false": False, "": None, "~": None, "null": None}


def tidied(text: str) -> str:
    """Mend what has only one meaning: tabs, typographic signs and forgotten spaces."""
    text = re.sub(r"(?m)^```\w*$", "", text.translate(_TYPOGRAPHY))  # as pasted from a page
    indents = [len(indent) for indent in re.findall(r"(?m)^( +)\w", text)]
    text = text.expandtabs(min(indents, default=2))
    text = re.sub(r"(?m)^( *\w+):(?=[^\s:])", r"\1: ", text)
    return re.sub(r"(?m)^([^#\n'\"]*[\w\]])#", r"\1 #", text)


def field_name(key: str) -> str:
    """Return the field that a key stands for, whatever its case and word separator."""
    return re.sub(r"[\s-]+", "_", key.strip().lower())


def _compose(text: str, source: str | Path) -> yaml.Node | None:
    """Parse the one document of a text into nodes, which know where they stand in it."""
    try:
        depth = 0
        for count, event in enumerate(yaml.parse(text, yaml.BaseLoader)):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            _within_limits(source, depth, count)
        documents = [node for node in yaml.compose_all(text, yaml.BaseLoader) if node.value]
    except (yaml.YAMLError, OverflowError, ValueError) as error:  # the last two: bad escapes
        mark = getattr(error, "problem_mark", None)
        if "simple key" in (getattr(error, "context", None) or ""):
            mark = getattr(error, "context_mark", None)
        reason = getattr(error, "problem", None) or getattr(error, "reason", "a bad escape")
        place = f"line {mark.line + 1}" if mark else ""
        remedy = "write each line as name: value, indented like its neighbours"
        raise InputError(source, place, f"is not YAML ({reason[:80]})", remedy) from None
    if len(documents) > 1:
        place = f"line {documents[1].start_mark.line + 1}"
        raise InputError(source, place, "starts a second document", "remove the --- above it")
    return documents[0] if documents else None


def parse_yaml(text: str, source: str | Path, verbatim: tuple[str, ...] = ()) -> Any:
    """Return a text's plain values. Aliases are followed, and a repeated key is refused.

    Keys become field names, except directly under the fields ``verbatim``, where they are the
    user's own names and keep their case.
    """
    root = _compose(tidied(text), source)
    return None if root is None else _Builder(source, verbatim).build(root, ())


def _within_limits(source: str | Path, depth: int, count: int) -> None:
    if depth > MAX_NESTING or count > MAX_VALUES:
        problem = f"has more than {MAX_VALUES} values, or is nested more than {MAX_NESTING} deep"
        raise InputError(source, "", problem, "check that it is the right file")


class _Builder:
    def __init__(self, source: str | Path, verbatim: tuple[str, ...]) -> None:
        self.source = source
        self.verbatim = verbatim
        self.count = 0

    def build(self, node: yaml.Node, place: tuple[str, ...]) -> Any:
        self.count += 1
        _within_limits(self.source, len(place), self.count)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, place)
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, (*place, str(i))) for i, item in enumerate(node.value)]
        return self._scalar(node.value, ".".join(place))

    def _mapping(self, node: yaml.MappingNode, place: tuple[str, ...]) -> dict[str, Any]:
        values: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode) or len(key.value) > 100:
                raise InputError(self.source, f"line {line}", "has no name", "write name: value")
            own_name = place and place[-1] in self.verbatim
            name = key.value.strip() if own_name else field_name(key.value)
            if name in lines:
                problem = f"is given twice, in lines {lines[name]} and {line}"
                raise InputError(self.source, ".".join((*place, name)), problem, "keep one")
            lines[name] = line
            values[name] = self.build(value, (*place, name))
        if isinstance(values.get("<<"), dict):
            return values.pop("<<") | values
        return values

    def _scalar(self, text: str, field: str) -> Any:
        word = text.strip().lower()
        if word in _WORDS:
            return _WORDS[word]
        if _WHOLE.fullmatch(word):
            return int(word, 16 if "x" in word else 10)
        if _AMBIGUOUS.fullmatch(word):
            remedy = f"write {word.replace(',', '.')} or {word.replace(',', '')}"
            raise InputError(self.source, field, f"{quoted(text)} can be read in two ways", remedy)
        if _REAL.fullmatch(word):
            return float(re.sub(r"\.(?=[in])", "", word.replace(",", ".")))
        return text.strip()
