"""Keeping a model on one thread.

Sums that are split over threads round differently from machine to machine, and training magnifies that.
Matrices as small as ours are also faster on one.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


@contextmanager
def one_blas_thread() -> Iterator[None]:
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


@contextmanager
def one_torch_thread() -> Iterator[None]:
    import torch

    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@cache
def _thread_pools() -> ThreadpoolController:
    # scipy brings a BLAS of its own, which the kernels call too. It must be loaded to be found.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()
