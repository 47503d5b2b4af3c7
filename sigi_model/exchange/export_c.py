"""A loop's controller as one C file."""

import re
from collections.abc import Iterable
from textwrap import fill

import numpy as np

from sigi_common.files import digest
from sigi_model.loop import Loop
from sigi_model.loop_file import loop_document
from sigi_model.plant import Plant

VERSION = 1

_HEAD = """\
/* A controller exported by Sigi (format {version}). C99; no heap and no state between calls.
 * SHA-256 of its loop: {digest}
 *
 * sigi_control() maps a state to the inputs, in the units of the loop file, and returns 0.
 * If a state or a result is not finite, it sets each input to zero, or to its limit that is
 * nearest to zero, and returns 1. Do not compile it with -ffast-math, which removes that guard.
{legend} */
{include}
#define SIGI_STATES {states}
#define SIGI_INPUTS {inputs}

int sigi_control(const double state[SIGI_STATES], double input[SIGI_INPUTS]);

"""

_ACTIVATIONS = {
    "relu": "        if (activation == SIGI_RELU) sum = sum > 0.0 ? sum : 0.0;\n",
    "tanh": "        if (activation == SIGI_TANH) sum = tanh(sum);\n",
    None: "",
}

_LAYER = """
enum sigi_activation {{ SIGI_NONE, SIGI_RELU, SIGI_TANH }};

static int sigi_finite(double value) {{ return value - value == 0.0; }}

static int sigi_layer(int rows, int columns, const double *weight, const double *bias,
                      enum sigi_activation activation, const double *from, double *to)
{{
    int finite = 1;
    for (int row = 0; row < rows; ++row) {{
        double sum = 0.0;
        for (int column = 0; column < columns; ++column)
            sum += weight[(long)row * columns + column] * from[column];
        sum += bias[row];
        finite &= sigi_finite(sum);
{activations}        to[row] = sum;
    }}
    return finite;
}}

int sigi_control(const double state[SIGI_STATES], double input[SIGI_INPUTS])
{{
    double signal[2][{widest}];
    int finite = 1;
"""

_CLIP = """\
        if (value > sigi_high[i]) value = sigi_high[i];
        if (value < sigi_low[i]) value = sigi_low[i];
"""

_TAIL = """\
    for (int i = 0; i < SIGI_INPUTS; ++i) {{
        double value = finite ? {result}[i] : 0.0;
{clip}        input[i] = value;
    }}
    return !finite;
}}
"""


def c_source(loop: Loop) -> str:
    """Return C source of ``sigi_control``, which computes ``loop.control`` in doubles."""
    network, limits = loop.network, loop.plant.input_box
    clipped = np.isfinite(limits).all()
    text = _HEAD.format(
        version=VERSION,
        digest=digest(loop_document(loop)),
        legend=_legend(loop),
        include="#include <math.h>\n" if "tanh" in network.activations else "",
        states=network.widths[0],
        inputs=network.widths[-1],
    )
    for index, layer in enumerate(network.layers):
        text += _constant(f"sigi_weight{index}", layer.weight.ravel())
        text += _constant(f"sigi_bias{index}", layer.bias)
    if clipped:
        text += _constant("sigi_low", limits.low) + _constant("sigi_high", limits.high)
    used = "".join(line for name, line in _ACTIVATIONS.items() if name in network.activations)
    text += _LAYER.format(
        activations=used or "        (void)activation;\n", widest=max(network.widths[1:])
    )
    source = "state"
    for index, layer in enumerate(network.layers):
        rows, columns = layer.weight.shape
        activation, target = (network.activations[index] or "none").upper(), f"signal[{index % 2}]"
        text += (
            f"    finite &= sigi_layer({rows}, {columns}, sigi_weight{index}, sigi_bias{index}, "
            f"SIGI_{activation}, {source}, {target});\n"
        )
        source = target
    return text + _TAIL.format(result=source, clip=_CLIP if clipped else "")


def _legend(loop: Loop) -> str:
    """Return the comment's lines that give the sample time, and each entry's name and unit."""
    lines = [f"Call it every {loop.sample_time:g} s."] if loop.sample_time else []
    if isinstance(loop.plant, Plant):
        for array, variables in (("state", loop.plant.states), ("input", loop.plant.inputs)):
            for index, each in enumerate(variables):
                name = f"{each.name} in {each.unit}" if each.unit else each.name
                lines.append(f"{array}[{index}] is {name}, from {each.low:g} to {each.high:g}.")
    return "".join(f" * {_comment(line)}".rstrip() + "\n" for line in ["", *lines] if lines)


def _comment(text: str) -> str:
    """Keep text on one line of a comment: it cannot close or open one, or form a trigraph."""
    printable = "".join(c if c.isprintable() else " " for c in text)
    return re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", printable)


def _constant(name: str, values: Iterable[float]) -> str:
    numbers = ", ".join(repr(float(value)) for value in values)
    body = fill(numbers, 100, initial_indent=" " * 4, subsequent_indent=" " * 4)
    return f"static const double {name}[] = {{\n{body}\n}};\n"
