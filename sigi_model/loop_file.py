"""The loop file: a ``Loop`` as JSON, in which a number means its binary64 value."""

from pathlib import Path
from typing import Any

import numpy as np

from sigi_model.arrays import Array
from sigi_model.errors import InputError, quoted
from sigi_model.files import MEGABYTE, read_json, require_version, write_json
from sigi_model.loop import Loop
from sigi_model.network import Layer, Network

VERSION = 1
MAX_BYTES = 8 * MEGABYTE
MAX_STATES = 16
MAX_INPUTS = 8
MAX_LAYERS = 16
MAX_NEURONS = 1024
MAX_LIMIT_ROWS = 256
MAX_MAGNITUDE = 1e12


def load_loop(path: str | Path) -> Loop:
    """Read and validate a loop file."""
    return parse_loop(read_json(Path(path), MAX_BYTES), path)


def save_loop(loop: Loop, path: str | Path) -> None:
    """Write a loop file atomically."""
    write_json(Path(path), loop_document(loop))


def loop_document(loop: Loop) -> dict[str, Any]:
    """Return the JSON form of a loop. Equal loops give equal documents."""
    limit = None if loop.input_limit is None else loop.input_limit.tolist()
    return {
        "version": VERSION,
        "A": loop.A.tolist(),
        "B": loop.B.tolist(),
        "layers": [
            {"weight": layer.weight.tolist(), "bias": layer.bias.tolist()}
            for layer in loop.network.layers
        ],
        "activation": loop.network.activation,
        "input_limit": limit[0] if limit and len(set(limit)) == 1 else limit,
        "state_limits": None if loop.state_limits is None else loop.state_limits.tolist(),
        "limit_rows": None if loop.limit_rows is None else loop.limit_rows.tolist(),
        "sample_time": loop.sample_time,
    }


def parse_loop(document: dict[str, Any], source: str | Path) -> Loop:
    """Validate the JSON form of a loop; ``source`` names it in errors."""
    require_version(source, document.get("version", VERSION), VERSION)
    a = read_array(source, "A", document.get("A"), (range(1, MAX_STATES + 1),) * 2)
    states = len(a)
    if a.shape[1] != states:
        raise InputError(source, "A", f"has shape {a.shape}", "give a square matrix")
    b = read_array(source, "B", document.get("B"), (states, range(1, MAX_INPUTS + 1)))
    inputs = b.shape[1]

    def positive(field: str, value: object, *shape: int) -> Array | None:
        if value is None:
            return None
        array = read_array(source, field, value, shape)
        if not np.all(array >= 1 / MAX_MAGNITUDE):
            raise InputError(source, field, f"is {quoted(value)}", "give positive numbers, or null")
        return array

    limit, rows = document.get("input_limit"), document.get("limit_rows")
    if limit is not None and not isinstance(limit, list):
        limit = [limit] * inputs
    sample_time = positive("sample_time", document.get("sample_time"))
    return Loop(
        A=a,
        B=b,
        network=_parse_network(document, source, states, inputs),
        input_limit=positive("input_limit", limit, inputs),
        state_limits=positive("state_limits", document.get("state_limits"), states),
        limit_rows=None
        if rows is None or rows == []
        else read_array(source, "limit_rows", rows, (range(1, MAX_LIMIT_ROWS + 1), states)),
        sample_time=None if sample_time is None else float(sample_time),
    )


def _parse_network(
    document: dict[str, Any], source: str | Path, states: int, inputs: int
) -> Network:
    name = document.get("activation")
    activation = name.strip().lower() if isinstance(name, str) else name
    if activation not in ("relu", "tanh"):
        raise InputError(source, "activation", _found(name), "use relu or tanh")
    entries = document.get("layers")
    if not isinstance(entries, list) or not 1 <= len(entries) <= MAX_LAYERS:
        remedy = f"give a list of 1 to {MAX_LAYERS} layers, each with weight and bias"
        raise InputError(source, "layers", _found(entries), remedy)
    layers, width = [], states
    for index, entry in enumerate(entries):
        field = f"layers[{index}]"
        if not isinstance(entry, dict):
            raise InputError(source, field, f"is {quoted(entry)}", "give weight and bias")
        outputs = inputs if index == len(entries) - 1 else range(1, MAX_NEURONS + 1)
        weight = read_array(source, f"{field}.weight", entry.get("weight"), (outputs, width))
        width = len(weight)
        layers.append(
            Layer(weight, read_array(source, f"{field}.bias", entry.get("bias"), (width,)))
        )
    if sum(len(layer.bias) for layer in layers[:-1]) > MAX_NEURONS:
        problem = f"hold more than {MAX_NEURONS} neurons"
        raise InputError(source, "layers", problem, "use a smaller network")
    return Network(tuple(layers), "relu" if activation == "relu" else "tanh")


def _found(value: object) -> str:
    return "is missing" if value is None else f"is {quoted(value)}"


def read_array(
    source: str | Path, field: str, value: object, shape: tuple[int | range, ...]
) -> Array:
    """Validate nested lists of finite numbers; a range in ``shape`` holds the allowed sizes."""
    sizes = [range(size, size + 1) if isinstance(size, int) else size for size in shape]
    words = " x ".join(f"({s[0]} to {s[-1]})" if len(s) > 1 else str(s[0]) for s in sizes)
    remedy = f"give an array of {words} numbers" if shape else "give a number"
    if value is None:
        raise InputError(source, field, "is missing", remedy)
    entries: list[Any] = [value]
    for allowed in sizes:
        lengths = {len(entry) if isinstance(entry, list) else -1 for entry in entries}
        if len(lengths) > 1 or not all(length in allowed for length in lengths):
            raise InputError(source, field, "has the wrong shape", remedy)
        entries = [item for entry in entries for item in entry]
    for entry in entries:
        if type(entry) not in (int, float) or not abs(entry) <= MAX_MAGNITUDE:
            remedy = f"give finite numbers, unquoted, of size up to {MAX_MAGNITUDE:g}"
            raise InputError(source, field, f"holds {quoted(entry)}", remedy)
    return np.array(value, dtype=np.float64)
