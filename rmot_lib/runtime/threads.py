"""One thread for small linear algebra, which leaves the cores to whole assets, days and bounds.

NumPy, SciPy and PyTorch each keep a pool of threads that spin while they wait. Thousands of small
products that alternate between the pools run many times slower on several threads than on one.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_outer_threads: list[int] = []
_pools = cache(ThreadpoolController)  # finding the libraries takes milliseconds


@contextmanager
def one_thread() -> Iterator[None]:
    """Also a decorator. The caller's settings come back afterwards."""
    if _outer_threads:
        yield
        return
    torch = sys.modules.get("torch")  # A saved surface answers without it.
    _outer_threads.append(threads := allowed_threads())
    if torch:
        torch.set_num_threads(1)
    try:
        with _pools().limit(limits=1, user_api="blas"):
            yield
    finally:
        if torch:
            torch.set_num_threads(threads)
        _outer_threads.pop()


def allowed_threads() -> int:
    """What PyTorch was allowed outside any `one_thread`."""
    if _outer_threads:
        return _outer_threads[0]
    return sys.modules["torch"].get_num_threads() if "torch" in sys.modules else 1
