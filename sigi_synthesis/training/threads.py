"""How torch is set up while it trains."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch


@contextmanager
def one_quick_thread() -> Iterator[None]:
    """Threads slow such small products down, and their number would change the rounding."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # Adam's moments for dead neurons decay into denormals
    try:
        yield
    finally:
        torch.set_flush_denormal(False)
        torch.set_num_threads(threads)
