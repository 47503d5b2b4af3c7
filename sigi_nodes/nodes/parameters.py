"""Parameters that are declared, described and validated, and take a number however it is typed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node
from rclpy.parameter import Parameter

from sigi_common.errors import InputError, quoted


@dataclass(frozen=True)
class Setting:
    """One parameter; its type is that of ``default``."""

    name: str
    default: bool | int | float | str
    description: str
    bounds: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    read_only: bool = False

    def converted(self, value: Any) -> Any:
        """Return ``value`` in this parameter's type, if it has one meaning there.

        YAML reads ``1`` as an integer, and some of its parsers read ``1e-3`` as text.
        """
        kind = type(self.default)
        if kind is float and type(value) in (int, str):
            try:
                return float(value)
            except ValueError:
                return value
        if kind is int and type(value) is float and value.is_integer() and abs(value) < 2**63:
            return int(value)
        return value

    def objection(self, value: Any) -> str:
        """Say what ``value`` should be instead; empty if it is fine."""
        if type(value) is not type(self.default):
            kinds = {bool: "true or false", int: "a whole number", float: "a number"}
            return f"give {kinds.get(type(self.default), 'text, in quotes if need be')}"
        if self.choices and value not in self.choices:
            return f"give one of {', '.join(self.choices)}"
        if self.bounds and not self.bounds[0] <= float(value) <= self.bounds[1]:  # also NaN
            return f"give a number from {self.bounds[0]:g} to {self.bounds[1]:g}"
        return ""

    def descriptor(self) -> ParameterDescriptor:
        """Describe the parameter for ``ros2 param describe`` and rqt_reconfigure."""
        result = ParameterDescriptor(description=self.description, read_only=self.read_only)
        if self.choices:
            result.additional_constraints = f"one of: {', '.join(self.choices)}"
        if self.bounds and type(self.default) is int:
            low, high = map(int, self.bounds)
            result.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
        elif self.bounds:
            start, end = map(float, self.bounds)
            result.floating_point_range = [FloatingPointRange(from_value=start, to_value=end)]
        return result


def given_parameters(node: Node) -> dict[str, Any]:
    """Return the values that the command line and parameter files give to this node."""
    return {name: given.value for name, given in node.handle.get_parameters(Parameter).items()}


def declare(node: Node, settings: Sequence[Setting]) -> dict[str, Any]:
    """Declare the settings, and return their values in a dictionary that follows later changes."""
    known = {setting.name: setting for setting in settings}
    given = given_parameters(node)
    values = {}
    for name, setting in known.items():
        value = values[name] = setting.converted(given.get(name, setting.default))
        if remedy := setting.objection(value):
            raise InputError(f"node {node.get_name()}", name, f"is {quoted(value)}", remedy)
        node.declare_parameter(name, value, setting.descriptor(), ignore_override=True)

    def convert(parameters: list[Parameter]) -> list[Parameter]:
        return [
            Parameter(p.name, value=known[p.name].converted(p.value))
            if p.name in known and isinstance(p.value, int | float | str)
            else p
            for p in parameters
        ]

    def validate(parameters: list[Parameter]) -> SetParametersResult:
        for p in parameters:
            if p.name in known and (remedy := known[p.name].objection(p.value)):
                reason = f"{p.name} is {quoted(p.value)}; {remedy}"
                return SetParametersResult(successful=False, reason=reason)
            if p.name == "use_sim_time" and p.value != node.get_parameter(p.name).value:
                reason = "use_sim_time cannot change while the node runs; start it again"
                return SetParametersResult(successful=False, reason=reason)
        return SetParametersResult(successful=True)

    node.add_pre_set_parameters_callback(convert)
    node.add_on_set_parameters_callback(validate)
    node.add_post_set_parameters_callback(
        lambda parameters: values.update({p.name: p.value for p in parameters})
    )
    return values
