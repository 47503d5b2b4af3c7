"""A verdict on a controller, as JSON and as text."""

import math
import textwrap
from decimal import Decimal
from typing import Any

import numpy as np

from sigi_common.files import digest
from sigi_model.loop_file import loop_document
from sigi_verification.checker.exact import matrix, rounded
from sigi_verification.verdict import Verdict

_FIGURES = ("volume", "box_share", "safe_box_share")
_PARTS = ("volume_in_box", "volume_outside_box")
_COLUMNS = ("proved", "largest", "simulated")
_UNITS = {
    "deadband": (1.0, "V"),
    "pwm": (1e3, "mV"),
    "arithmetic": (1.0, "V"),
    "encoder": (1e3, "mm"),
    "pitch": (math.degrees(1), "deg"),
    "pitch_rate": (math.degrees(1), "deg/s"),
    "backlash": (math.degrees(1), "deg"),
    "balance_point": (math.degrees(1), "deg"),
    "delay": (1e3, "ms"),
    "jitter": (1e3, "ms"),
}


def summary(verdict: Verdict) -> dict[str, Any]:
    """Return the keys that ``--json`` prints."""
    result: dict[str, Any] = {"certified": verdict.certified, "seconds": verdict.seconds}
    for name in _FIGURES:
        result |= {key: getattr(verdict, key) for key in (name, f"{name}_error")}
    if not math.isfinite(verdict.volume + verdict.volume_error):  # JSON has no infinity
        result |= {"volume": None, "volume_error": None}
    result["log10_volume"] = verdict.log10_volume if math.isfinite(verdict.log10_volume) else None
    for name in _PARTS:
        part = getattr(verdict, name)
        result[name] = part if part is not None and math.isfinite(part) else None
    if verdict.certificate is not None:
        result["loop_sha256"] = digest(loop_document(verdict.certificate.loop))
        if verdict.certificate.proof["kind"] == "chain":
            result["ellipsoids"] = [_cited(link) for link in verdict.certificate.proof["links"]]
    if verdict.region is not None:
        result["equilibrium"] = verdict.region.equilibrium.tolist()
        result["statement"] = list(verdict.region.statement)
        if all(result[name] is not None for name in _PARTS):
            result["statement"].append(
                f"By sampling, the region's volume is {verdict.volume_in_box:.4g} inside the box "
                f"and {verdict.volume_outside_box:.4g} outside it."
            )
        if verdict.region.final_set is not None:
            result["final_set"] = verdict.region.final_set.tolist()
    else:
        result["reason"] = verdict.reason
        result["trajectory"] = None if verdict.trajectory is None else verdict.trajectory.tolist()
    return result | {"interrupted": verdict.interrupted}


def _cited(link: dict[str, Any]) -> dict[str, Any]:
    """Return a link's P, rounded to nearest, and its rate."""
    axes = matrix(np.array(link["axes"], dtype=np.float64))
    return {"P": rounded((axes * axes.transpose()).inv()).tolist(), "rate": link["rate"]}


def describe(result: dict[str, Any], heading: str) -> str:
    """Return the summary of an accepted certificate for reading."""
    lines = [f"{heading} ({result['seconds']:.1f} s)"]
    for name in _FIGURES:
        if name == "volume" and abs(result.get("log10_volume") or 0) > 300:
            lines.append(f"  {name:<15} {10 ** Decimal(result['log10_volume']):.4g}")
        elif result[name] is not None:
            scale, unit = (1.0, "") if name == "volume" else (100.0, " %")
            value, error = scale * result[name], scale * result[f"{name}_error"]
            lines.append(f"  {name:<15} {value:.4g} +- {error:.2g}{unit}")
    if result.get("certificate"):
        lines.append(f"  {'certificate':<15} {result['certificate']}")
    lines += [textwrap.fill(sentence, 100) for sentence in result["statement"]]
    if "errors" in result:
        lines.append(f"  {'error':<13} {'unit':<6} " + " ".join(f"{c:>10}" for c in _COLUMNS))
        for name, row in result["errors"].items():
            scale, unit = _UNITS[name]
            cells = " ".join(f"{scale * row[column]:>10.3g}" for column in _COLUMNS)
            holds = "holds" if row["holds"] else "exceeded on the simulated robot"
            lines.append(f"  {name:<13} {unit:<6} {cells}  {holds}")
    return "\n".join(lines)
