"""Processor time of the checker on the shipped certificates, with and without its screen.

Run it as ``python benchmarks/checker.py``.
"""

import time
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import numpy as np

from sigi_common.arrays import Mask
from sigi_model.controller_folder import SHIPPED, load_controller
from sigi_verification.certificate import Certificate, load_certificate
from sigi_verification.checker import cells, exact
from sigi_verification.checker.claim import check_certificate


def nothing_proved(*arguments: Any) -> Mask:
    """Stand in for a test in floating point, whose last argument has one entry for each case."""
    return np.zeros(len(arguments[-1]), dtype=np.bool_)


def seconds(certificate: Certificate, screened: bool) -> float:
    """Return the processor time of one check."""
    tests = ((cells, "surely_between"), (cells, "surely_positive"), (exact, "surely_definite"))
    with ExitStack() as stack:
        for module, name in () if screened else tests:
            stack.enter_context(patch.object(module, name, nothing_proved))
        start = time.process_time()
        check_certificate(certificate)
        return time.process_time() - start


def main() -> None:
    """Print one row for each certificate."""
    print("| certificate | screened | exact alone | ratio |\n|---|---|---|---|")
    for name in SHIPPED:
        for path in sorted(load_controller(name).path.glob("certificate.*.json")):
            fast, slow = (seconds(load_certificate(path), screened) for screened in (True, False))
            print(f"| {name}, {path.stem} | {fast:.2f} s | {slow:.2f} s | {slow / fast:.1f} |")


if __name__ == "__main__":
    main()
