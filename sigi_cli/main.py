"""The entry point of ``sigi``. It takes charge of Ctrl-C before it imports anything slow."""

import os
import sys

from sigi_common.interrupts import STATUS, Interrupts


def main() -> None:
    """Run the command line. Exit status: 0 success, 1 an honest no, 2 bad input, 130 stopped."""
    interrupts = Interrupts()
    try:
        # The matrices are tiny: threads inside BLAS only compete with our own workers.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        from sigi_cli.app import run

        run()
    except KeyboardInterrupt:
        sys.exit(STATUS)
    except Exception:
        if interrupts.seen:  # a library has made an error of its own out of the interrupt
            sys.exit(STATUS)
        raise
