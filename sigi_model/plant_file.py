"""The plant file: a ``Plant`` as YAML or JSON, read as people type it."""

import difflib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sigi_common.errors import InputError, quoted
from sigi_common.files import MAX_NESTING, MEGABYTE, digest, read_text, require_version
from sigi_common.schema import validated
from sigi_common.typed_yaml import field_name, parse_yaml
from sigi_model.expression_parser import NAME, RESERVED, parse_expression
from sigi_model.expressions import NUMPY, Expression, as_expression, evaluate
from sigi_model.plant import MpcSettings, Plant, Variable

VERSION = 1
MAX_STATES = 16
MAX_INPUTS = 8
MAX_OUTPUTS = 32
MAX_NAMES = 200
MAX_TEXT = 64
MAX_MAGNITUDE = 1e12
MAX_PARAMETER = 1e100

_NAMED = ("parameters", "definitions", "uncertainty", "weights")  # their keys keep their case
_PLANT_KEYS = ("version", "sample_time", "states", "inputs", "outputs", "mpc", *_NAMED[:3])
_INPUT_KEYS = ("name", "unit", "limits", "cost")
_KEYS = {
    "states": (*_INPUT_KEYS, "setpoint", "rate", "next"),
    "inputs": _INPUT_KEYS,
    "outputs": (*_INPUT_KEYS, "weights"),
}


def load_plant(path: str | Path) -> Plant:
    """Return the ``Plant`` of a plant file: x' = f(x, u) with u held, or x+ = f(x, u).

    An ``InputError`` names a faulty field, or a term that is undefined within the limits.
    """
    text = read_text(Path(path).expanduser(), MEGABYTE)
    return checked_plant(parse_yaml(text, path, verbatim=_NAMED), path)


def checked_plant(document: Any, source: str | Path) -> Plant:
    """Parse a plant, and demand that its equations are defined within its limits."""
    from sigi_model.domain import require_defined  # python-flint is slow to load

    plant = parse_plant(_plain(document, source), source)
    require_defined(plant)
    return plant


def plant_digest(plant: Plant) -> str:
    """Return the SHA-256 that identifies a plant, whatever the layout of its file."""
    return digest(plant_document(plant))


def plant_document(plant: Plant) -> dict[str, Any]:
    """Return the JSON form of a plant. Equal plants give equal documents."""

    def entry(variable: Variable, **more: Any) -> dict[str, Any]:
        optional = {"unit": variable.unit, "setpoint": variable.setpoint, "cost": variable.cost}
        given = {key: value for key, value in optional.items() if value not in (None, "")}
        return {"name": variable.name, "limits": [variable.low, variable.high], **given, **more}

    kind = "rate" if plant.continuous else "next"
    document = {
        "version": VERSION,
        "sample_time": plant.sample_time,
        "parameters": dict(plant.parameters),
        "definitions": {name: str(each) for name, each in plant.definitions.items()},
        "states": [
            entry(state, **{kind: str(equation)})
            for state, equation in zip(plant.states, plant.equations, strict=True)
        ],
        "inputs": [entry(each) for each in plant.inputs],
        "outputs": [
            entry(output, weights={n: w for n, w in zip(plant.state_names, row, strict=True) if w})
            for output, row in zip(plant.outputs, plant.output_rows, strict=True)
        ],
        "uncertainty": dict(plant.uncertainty),
        "mpc": plant.mpc.model_dump(mode="json", exclude_none=True),
    }
    return {key: value for key, value in document.items() if value}


def parse_plant(document: Any, source: str | Path) -> Plant:
    """Validate the parsed form of a plant file; ``source`` names it in errors."""
    return _Reader(source).plant(document)


def _plain(value: Any, source: str | Path, depth: int = 0) -> Any:
    """Turn the tuples and numpy values of a Python caller into those of a parsed file."""
    if depth > MAX_NESTING:
        raise InputError(source, "", f"is nested more than {MAX_NESTING} deep", "flatten it")
    if isinstance(value, Mapping):
        return {key: _plain(item, source, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, source, depth + 1) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _suggestion(name: str, known: Collection[str], otherwise: str) -> str:
    folded = {each.lower(): each for each in known}
    close = difflib.get_close_matches(name.lower()[:MAX_TEXT], folded, n=1, cutoff=0.7)
    return f"did you mean {folded[close[0]]}?" if close else otherwise


class _Reader:
    """Reads one plant, and remembers where each name was declared."""

    def __init__(self, source: str | Path) -> None:
        self.source = source
        self.places: dict[str, str] = {}
        self.parameters: dict[str, float] = {}
        self.fixed_uses: dict[str, str] = {}
        """For a parameter, the first field whose number was computed from its nominal value."""

    def error(self, field: str, problem: str, remedy: str) -> InputError:
        return InputError(self.source, field, problem, remedy)

    def plant(self, document: Any) -> Plant:
        if not isinstance(document, dict):
            raise self.error("", "holds no plant", "start from a file in examples/plants")
        if "body" in document and "wheel" in document:
            raise self.error("", "is a robot.yaml, not a plant file", "give it with --config")
        fields = self.fields(document, "", _PLANT_KEYS)
        if fields.get("version") is None:
            raise self.error("version", "is missing", f"add the line version: {VERSION}")
        require_version(self.source, fields["version"], VERSION)
        for name, value in self.named(fields, "parameters").items():
            field = self.declare(name, "parameters")
            self.parameters[name] = self.number(value, field, MAX_PARAMETER)
        sample_time = self.number(fields.get("sample_time"), "sample_time")
        if sample_time < 1 / MAX_MAGNITUDE:
            raise self.error("sample_time", f"is {sample_time:g}", "give a positive time")
        states = self.entries(fields, "states", 1, MAX_STATES)
        inputs = self.entries(fields, "inputs", 1, MAX_INPUTS)
        definitions = self.definitions(self.named(fields, "definitions"))
        kind = self.kind(states)
        equations = [
            self.expression(e[kind], f"states.{name}.{kind}") for name, e in states.items()
        ]
        outputs = self.entries(fields, "outputs", 0, MAX_OUTPUTS)
        plant = Plant(
            sample_time=sample_time,
            states=self.variables(states, "states"),
            inputs=self.variables(inputs, "inputs"),
            equations=tuple(equations),
            continuous=kind == "rate",
            parameters=self.parameters,
            definitions=definitions,
            uncertainty=self.uncertainty(self.named(fields, "uncertainty")),
            outputs=self.variables(outputs, "outputs"),
            output_rows=tuple(self.row(name, entry, states) for name, entry in outputs.items()),
            mpc=self.mpc(fields.get("mpc"), len(states), len(inputs)),
            source=str(self.source),
        )
        self.require_certain_numbers(plant.uncertainty)
        return plant

    def require_certain_numbers(self, uncertainty: Mapping[str, float]) -> None:
        """Refuse a number that would stay nominal while a proof varies a parameter in it."""
        for name, field in self.fixed_uses.items():
            if uncertainty.get(name):
                problem = f"is a fixed number, so it cannot follow the uncertain {name}"
                derived = field.startswith("parameters.")
                remedy = "move it under definitions" if derived else "write the number out"
                raise self.error(field, problem, remedy)

    def fields(self, value: Any, field: str, known: Collection[str]) -> dict[str, Any]:
        """Return a mapping whose keys are all known, whatever their case and word separator."""
        if not isinstance(value, dict):
            raise self.error(field, f"is {quoted(value)}", f"give {', '.join(known)} by name")
        result: dict[str, Any] = {}
        spelling = {name.replace("_", ""): name for name in known}
        for key, item in value.items():
            name = spelling.get(field_name(str(key)).replace("_", ""))
            place = f"{field}.{quoted(key)[1:-1] if isinstance(key, str) else key}".lstrip(".")
            if name is None:
                remedy = _suggestion(str(key), known, f"the known ones are {', '.join(known)}")
                if item is None and str(key)[:1].isdigit():
                    remedy = "write a point as the decimal mark"
                raise self.error(place, "is not a known field", remedy)
            if name in result:
                raise self.error(place, "is given twice", "keep one")
            result[name] = item
        return result

    def named(self, fields: dict[str, Any], key: str, field: str = "") -> dict[str, Any]:
        value = fields.get(key)
        if value is not None and (not isinstance(value, dict) or len(value) > MAX_NAMES):
            remedy = f"give up to {MAX_NAMES} entries, each as name: value"
            raise self.error(field or key, f"is {quoted(value)}", remedy)
        return value or {}

    def declare(self, name: Any, section: str, field: str = "") -> str:
        """Register a new name, and return the field that it is reported under."""
        field = field or section
        if not isinstance(name, str) or not NAME.fullmatch(name) or len(name) > MAX_TEXT:
            remedy = f"give a name of up to {MAX_TEXT} letters, digits and _, a letter first"
            if isinstance(name, str) and name.isdigit():
                remedy = "write a point as the decimal mark"
            problem = "has no name" if name is None else f"has the name {quoted(name)}"
            raise self.error(field, problem, remedy)
        if name in RESERVED:
            raise self.error(field, f"has the name {name}, which is built in", "choose another")
        if name in self.places:
            problem = f"repeats the name {name}, which is under {self.places[name]} already"
            raise self.error(field, problem, "rename one of them")
        self.places[name] = section
        return f"{section}.{name}"

    def entries(
        self, fields: dict[str, Any], section: str, least: int, most: int
    ) -> dict[str, Any]:
        value = fields.get(section)
        entries = [] if value is None else value
        if not isinstance(entries, list) or not least <= len(entries) <= most:
            problem = "is missing" if value is None else f"is {quoted(value)}"
            remedy = (
                f"give a list of {least} to {most}, each as - {{name: ..., limits: [low, high]}}"
            )
            raise self.error(section, problem, remedy)
        result = {}
        for index, entry in enumerate(entries):
            found = self.fields(entry, f"{section}[{index}]", _KEYS[section])
            self.declare(found.get("name"), section, f"{section}[{index}]")
            result[found["name"]] = found
        return result

    def number(self, value: Any, field: str, largest: float = MAX_MAGNITUDE) -> float:
        """Read a number, which may be written with ``pi`` and the parameters, such as pi/2."""
        remedy = f"give a finite number of size up to {largest:g}, with no unit"
        if value is None:
            raise self.error(field, "is missing", remedy)
        number = value
        if isinstance(value, str):
            try:
                expression = parse_expression(value, self.source, field)
            except InputError:
                raise self.error(field, f"is {quoted(value)}", remedy) from None
            for name in expression.names:
                if name not in self.parameters:
                    problem = f"uses {quoted(name)}, which is not a parameter before it"
                    raise self.error(field, problem, _suggestion(name, self.parameters, remedy))
                self.fixed_uses.setdefault(name, field)
            with np.errstate(all="ignore"):
                nominal = {name: np.float64(each) for name, each in self.parameters.items()}
                number = float(evaluate(expression, nominal, NUMPY))
        if type(number) not in (int, float) or not abs(number) <= largest:
            raise self.error(field, f"is {quoted(value)}", remedy)
        return float(number)

    def expression(self, value: Any, field: str) -> Expression:
        if not isinstance(value, str):
            if type(value) not in (int, float):
                problem = "is empty" if value is None else f"is {quoted(value)}"
                raise self.error(field, problem, "give an expression, such as -k*x + u")
            return as_expression(self.number(value, field, MAX_PARAMETER))
        expression = parse_expression(value, self.source, field)
        for name in expression.names:
            if name not in self.places:
                remedy = _suggestion(name, [*self.places, "pi"], "add it under parameters")
                raise self.error(field, f"uses the unknown name {quoted(name)}", remedy)
        return expression

    def definitions(self, texts: dict[str, Any]) -> dict[str, Expression]:
        """Read the definitions, in an order in which each follows those that it uses."""
        fields = {name: self.declare(name, "definitions") for name in texts}
        parsed = {name: self.expression(texts[name], fields[name]) for name in texts}
        ordered: dict[str, Expression] = {}

        def place(path: list[str]) -> None:
            for name in parsed[path[-1]].names:
                if name in path:
                    cycle = " -> ".join([*path[path.index(name) :], name])
                    remedy = "write one of them without the others"
                    raise self.error(fields[name], f"is part of a cycle, {cycle}", remedy)
                if name in parsed and name not in ordered:
                    place([*path, name])
            ordered[path[-1]] = parsed[path[-1]]

        for name in parsed:
            place([name])
        return ordered

    def kind(self, states: dict[str, Any]) -> str:
        """Return ``rate`` or ``next``, whichever all states have."""
        kinds = {}
        for name, entry in states.items():
            given = [kind for kind in ("rate", "next") if kind in entry]
            if len(given) != 1:
                problem = "has both rate and next" if given else "has no equation"
                remedy = "give rate, its time derivative, or next, its value at the next sample"
                raise self.error(f"states.{name}", problem, remedy)
            kinds[given[0]] = name
        if len(kinds) > 1:
            problem = f"{kinds['rate']} has rate and {kinds['next']} has next"
            raise self.error("states", problem, "use one kind for all states")
        return next(iter(kinds))

    def variables(self, entries: dict[str, Any], section: str) -> tuple[Variable, ...]:
        return tuple(self.variable(entry, section) for entry in entries.values())

    def variable(self, entry: dict[str, Any], section: str) -> Variable:
        field, limits = f"{section}.{entry['name']}", entry.get("limits")
        if not isinstance(limits, list) or len(limits) != 2:
            problem = "is missing" if limits is None else f"is {quoted(limits)}"
            remedy = "give [low, high], with a point as the decimal mark"
            raise self.error(f"{field}.limits", problem, remedy)
        low, high = (self.number(limit, f"{field}.limits") for limit in limits)
        if not high - low >= max(1, 1e3 * abs(low), 1e3 * abs(high)) / MAX_MAGNITUDE:
            remedy = "give [low, high], with low clearly below high"
            raise self.error(f"{field}.limits", f"are {low:g} and {high:g}", remedy)
        cost, setpoint = (
            None if entry.get(key) is None else self.number(entry[key], f"{field}.{key}", 1e30)
            for key in ("cost", "setpoint")
        )
        if cost is not None and (cost < 0 or (cost == 0 and section == "inputs")):
            raise self.error(f"{field}.cost", f"is {cost:g}", "give a positive weight")
        if section == "states" and not low <= (setpoint or 0.0) <= high:
            found = "is 0 by default" if setpoint is None else f"is {setpoint:g}"
            problem = f"{found}, which is outside the limits {low:g} to {high:g}"
            raise self.error(f"{field}.setpoint", problem, "give a set point within them")
        unit = "" if entry.get("unit") is None else entry["unit"]
        if isinstance(unit, list | dict) or len(str(unit)) > MAX_TEXT:
            remedy = f"give a text of up to {MAX_TEXT} characters, in quotes if it has brackets"
            raise self.error(f"{field}.unit", f"is {quoted(unit)}", remedy)
        printable = "".join(each if each.isprintable() else " " for each in str(unit))
        return Variable(
            entry["name"], low, high, printable.strip(), cost, setpoint, f"{field}.limits"
        )

    def row(self, name: str, entry: dict[str, Any], states: dict[str, Any]) -> tuple[float, ...]:
        field = f"outputs.{name}.weights"
        weights = self.named(entry, "weights", field)
        remedy = "give each state's weight, such as {x: 1, theta: 0.5}"
        for key in weights:
            if key not in states:
                problem = f"names {quoted(key)}, which is not a state"
                raise self.error(field, problem, _suggestion(str(key), states, remedy))
        row = tuple(self.number(weights.get(state, 0), f"{field}.{state}") for state in states)
        if not any(row):
            raise self.error(field, "is missing or zero", remedy)
        return row

    def uncertainty(self, shares: dict[str, Any]) -> dict[str, float]:
        result = {}
        for name, value in shares.items():
            if name not in self.parameters:
                remedy = _suggestion(str(name), self.parameters, "name one of the parameters")
                raise self.error("uncertainty", f"names {quoted(name)}, not a parameter", remedy)
            percent = isinstance(value, str) and value.endswith("%")
            field = f"uncertainty.{name}"
            share = self.number(value[:-1], field) / 100 if percent else self.number(value, field)
            if not 0 <= share < 1:
                remedy = "give a share from 0 to below 1, such as 0.05 for +-5 %"
                raise self.error(field, f"is {quoted(value)}", remedy)
            result[name] = share
        return result

    def mpc(self, value: Any, states: int, inputs: int) -> MpcSettings:
        fields = self.fields(value or {}, "mpc", [*MpcSettings.model_fields, "voltage_slack"])
        if "voltage_slack" in fields and "input_slack" not in fields:  # its name in robot.yaml
            fields["input_slack"] = fields.pop("voltage_slack")
        for key, size in {
            "disturbance": inputs,
            "state_slack": states,
            "input_slack": inputs,
        }.items():
            given = fields.get(key)
            if isinstance(given, list) and len(given) != size:
                raise self.error(f"mpc.{key}", f"has {len(given)} values", f"give {size}")
            if given is not None and not isinstance(given, list):
                fields[key] = [given] * size
        try:
            return validated(MpcSettings, fields, self.source)
        except InputError as error:
            raise self.error(f"mpc.{error.field}", error.problem, error.remedy) from None
