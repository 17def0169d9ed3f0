"""Compiling numba's kernels into their cache in a second process, while the demo takes its first steps."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def warming_up() -> Iterator[None]:
    quiet = subprocess.DEVNULL
    with subprocess.Popen([sys.executable, "-m", __name__], stdout=quiet, stderr=quiet) as process:
        try:
            yield
        finally:
            process.kill()


if __name__ == "__main__":
    import numpy as np

    from ttf_pipeline.evaluation import backtest, dataset_from_prices
    from ttf_pipeline.models import make_model

    days = np.busday_offset(np.datetime64("2021-01-04"), np.arange(260))
    prices = 30 * np.exp(np.random.default_rng(0).normal(0, 0.02, len(days)).cumsum())
    for name in ("gru", "ensemble", "tgarch_sst"):
        backtest({name: make_model(name)}, dataset_from_prices(days, prices), start=days[-5].item())
