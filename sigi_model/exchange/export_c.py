"""A loop's controller as one C file."""

from collections.abc import Iterable
from textwrap import fill

from sigi_common.files import digest
from sigi_model.loop import Loop
from sigi_model.loop_file import loop_document

VERSION = 1

_HEAD = """\
/* A controller exported by Sigi (format {version}). C99; no heap and no state between calls.
 * SHA-256 of its loop: {digest}
 *
 * sigi_control() maps a state to the inputs, in the units of the loop file, and returns 0.
 * If a state or a result is not finite, it sets the inputs to zero and returns 1.
 * Do not compile it with -ffast-math, which removes that guard.
 */
{include}
#define SIGI_STATES {states}
#define SIGI_INPUTS {inputs}

int sigi_control(const double state[SIGI_STATES], double input[SIGI_INPUTS]);

"""

_LAYER = """
static int sigi_finite(double value) {{ return value - value == 0.0; }}

static int sigi_layer(int rows, int columns, const double *weight, const double *bias,
                      int hidden, const double *from, double *to)
{{
    int finite = 1;
    for (int row = 0; row < rows; ++row) {{
        double sum = 0.0;
        for (int column = 0; column < columns; ++column)
            sum += weight[row * columns + column] * from[column];
        sum += bias[row];
        finite &= sigi_finite(sum);
        to[row] = hidden ? {activation} : sum;
    }}
    return finite;
}}

int sigi_control(const double state[SIGI_STATES], double input[SIGI_INPUTS])
{{
    double signal[2][{widest}];
    int finite = 1;
"""

_CLIP = """\
        if (value > sigi_limit[i]) value = sigi_limit[i];
        if (value < -sigi_limit[i]) value = -sigi_limit[i];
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
    network = loop.network
    tanh = network.activation == "tanh"
    text = _HEAD.format(
        version=VERSION,
        digest=digest(loop_document(loop)),
        include="#include <math.h>\n" if tanh else "",
        states=network.widths[0],
        inputs=network.widths[-1],
    )
    for index, layer in enumerate(network.layers):
        text += _constant(f"sigi_weight{index}", layer.weight.ravel())
        text += _constant(f"sigi_bias{index}", layer.bias)
    if loop.input_limit is not None:
        text += _constant("sigi_limit", loop.input_limit)
    activation = "tanh(sum)" if tanh else "(sum > 0.0 ? sum : 0.0)"
    text += _LAYER.format(activation=activation, widest=max(network.widths[1:]))
    source = "state"
    for index, layer in enumerate(network.layers):
        rows, columns = layer.weight.shape
        hidden, target = int(index < len(network.layers) - 1), f"signal[{index % 2}]"
        text += (
            f"    finite &= sigi_layer({rows}, {columns}, sigi_weight{index}, sigi_bias{index}, "
            f"{hidden}, {source}, {target});\n"
        )
        source = target
    return text + _TAIL.format(result=source, clip="" if loop.input_limit is None else _CLIP)


def _constant(name: str, values: Iterable[float]) -> str:
    numbers = ", ".join(repr(float(value)) for value in values)
    body = fill(numbers, 100, initial_indent=" " * 4, subsequent_indent=" " * 4)
    return f"static const double {name}[] = {{\n{body}\n}};\n"
