"""The loop file: a ``Loop`` as JSON, in which a number means its binary64 value.

Version 1 holds a linear plant and one activation. Version 2 holds a plant's equations, and an
activation for each layer.
"""

import difflib
import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sigi_common.arrays import Array
from sigi_common.errors import InputError, quoted
from sigi_common.files import MEGABYTE, read_json, require_version, write_json
from sigi_model.linear_plant import LinearPlant
from sigi_model.loop import Loop
from sigi_model.network import Activation, Layer, Network
from sigi_model.plant import Plant
from sigi_model.plant_file import MAX_INPUTS, MAX_MAGNITUDE, MAX_STATES, parse_plant, plant_document

VERSION = 2
MAX_BYTES = 8 * MEGABYTE
MAX_LAYERS = 16
MAX_NEURONS = 1024
MAX_LIMIT_ROWS = 256

_KEYS = {
    1: (
        *("version", "A", "B", "layers", "activation"),
        *("input_limit", "state_limits", "limit_rows", "sample_time"),
    ),
    2: ("version", "plant", "layers"),
}
_LAYER_KEYS = {1: ("weight", "bias"), 2: ("weight", "bias", "activation")}
_ACTIVATIONS: dict[str, Activation | None] = {"relu": "relu", "tanh": "tanh"}
_NO_ACTIVATION = ("none", "linear", "identity", "")


def load_loop(path: str | Path) -> Loop:
    """Return the ``Loop`` of a loop file."""
    return parse_loop(read_json(Path(path), MAX_BYTES), path)


def save_loop(loop: Loop, path: str | Path) -> None:
    """Write a loop file atomically."""
    # With a line for each weight, the largest networks would pass MAX_BYTES.
    large = sum(layer.weight.size for layer in loop.network.layers) > 100_000
    write_json(Path(path), loop_document(loop), indent=None if large else 1)


def loop_document(loop: Loop) -> dict[str, Any]:
    """Return the canonical JSON form of a loop: version 1 for a linear plant, and else 2."""
    layers = [
        {"weight": layer.weight.tolist(), "bias": layer.bias.tolist()}
        for layer in loop.network.layers
    ]
    if isinstance(loop.plant, Plant):
        pairs = zip(layers, loop.network.activations, strict=True)
        layers = [layer | {"activation": name} if name else layer for layer, name in pairs]
        return {"version": 2, "plant": plant_document(loop.plant), "layers": layers}
    limit = None if loop.input_limit is None else loop.input_limit.tolist()
    return {
        "version": 1,
        "A": loop.A.tolist(),
        "B": loop.B.tolist(),
        "layers": layers,
        "activation": loop.network.activation,
        "input_limit": limit[0] if limit and len(set(limit)) == 1 else limit,
        "state_limits": None if loop.state_limits is None else loop.state_limits.tolist(),
        "limit_rows": None if loop.limit_rows is None else loop.limit_rows.tolist(),
        "sample_time": loop.sample_time,
    }


def parse_loop(document: dict[str, Any], source: str | Path) -> Loop:
    """Validate the JSON form of a loop; ``source`` names it in errors.

    A key that nearly matches a known one is refused, since ignoring it would change the loop.
    Any other unknown key is named in a warning.
    """
    version = document.get("version", 2 if "plant" in document and "A" not in document else 1)
    require_version(source, version, VERSION)
    ignored = _unknown_keys(document, _KEYS[version], source, "")
    plant: Plant | LinearPlant
    if version == 1:
        plant = _parse_linear_plant(document, source)
    else:
        for key in set(ignored) & set(_KEYS[1]):
            remedy = "remove it: the limits belong in plant, and an activation in each layer"
            raise InputError(source, key, "is a key of version 1", remedy)
        plant = parse_plant(document.get("plant"), f"{source}: plant")
    layers = _parse_layers(document, source, len(plant.state_names), len(plant.input_names))
    for index, entry in enumerate(document["layers"]):
        ignored += _unknown_keys(entry, _LAYER_KEYS[version], source, f"layers[{index}].")
    network = Network(layers, _parse_activations(document, source, version))
    if ignored:
        names = ", ".join(quoted(key) for key in ignored[:12]) + ", ..." * (len(ignored) > 12)
        logging.getLogger("sigi").warning("%s: ignoring the unknown keys %s", source, names)
    return Loop(plant, network)


def _unknown_keys(
    document: dict[str, Any], known: Sequence[str], source: str | Path, prefix: str
) -> list[str]:
    """Return the keys that mean nothing, and refuse those that nearly mean something."""

    def letters(key: str) -> str:
        return re.sub(r"[\W_]", "", key[:100].lower())

    spelling = {letters(key): key for key in known}
    unknown = [key for key in document if key not in known]
    if len(unknown) > 1000:
        raise InputError(source, prefix, "has over 1000 keys", "check that it is the right file")
    for key in unknown:
        if close := difflib.get_close_matches(letters(key), spelling, n=1, cutoff=0.79):
            remedy = f"rename it to {spelling[close[0]]} if that is meant, or else remove it"
            raise InputError(source, f"{prefix}{quoted(key)[1:-1]}", "is not a known key", remedy)
    return [prefix + key for key in unknown]


def _parse_linear_plant(document: dict[str, Any], source: str | Path) -> LinearPlant:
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
    return LinearPlant(
        A=a,
        B=b,
        input_limit=positive("input_limit", limit, inputs),
        state_limits=positive("state_limits", document.get("state_limits"), states),
        limit_rows=None
        if rows is None or rows == []
        else read_array(source, "limit_rows", rows, (range(1, MAX_LIMIT_ROWS + 1), states)),
        sample_time=None if sample_time is None else float(sample_time),
    )


def _parse_activations(
    document: dict[str, Any], source: str | Path, version: int
) -> Activation | tuple[Activation | None, ...]:
    def parsed(name: object, field: str) -> Activation | None:
        word = name.strip().lower() if isinstance(name, str) else "" if name is None else "?"
        if word not in _ACTIVATIONS and word not in _NO_ACTIVATION:
            raise InputError(source, field, _found(name), "use relu or tanh")
        return _ACTIVATIONS.get(word)

    entries = document["layers"]
    fields = [f"layers[{index}].activation" for index in range(len(entries))]
    own = tuple(parsed(e.get("activation"), f) for e, f in zip(entries, fields, strict=True))
    if version == 2:
        return own
    common = parsed(document.get("activation"), "activation")
    if common is None:
        raise InputError(
            source, "activation", _found(document.get("activation")), "use relu or tanh"
        )
    for index, entry in enumerate(entries):
        if "activation" in entry and own[index] != (common if index < len(entries) - 1 else None):
            problem = "contradicts activation, which follows every layer but the last"
            raise InputError(source, fields[index], problem, "write a version 2 loop file")
    return common


def _parse_layers(
    document: dict[str, Any], source: str | Path, states: int, inputs: int
) -> tuple[Layer, ...]:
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
    return tuple(layers)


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
