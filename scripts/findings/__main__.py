"""Measure the tables of docs/findings again on the real files: python -m scripts.findings [NAME ...]

Each experiment uses about one core, and several may run side by side in processes of their own.
"""

import argparse
import sys
from pathlib import Path

from threadpoolctl import threadpool_limits

from scripts.findings import curve, gas, hybrids, intraday, power, probabilistic, storage, thesis, wavelet
from scripts.readme_table import CHECKOUT
from ttf_pipeline.errors import UserError

EXPERIMENTS = {
    "gas": gas.month_ahead,
    "day_ahead_gas": gas.day_ahead,
    "intraday": intraday.next_hour,
    "risk": curve.risk,
    "outlook": curve.outlook,
    "storage": storage.outlook,
    "exaa": power.after_exaa,
    "power": power.prices_alone,
    "chronos": power.chronos,
    "power_benchmark": power.benchmark,
    "untrained": hybrids.untrained,
    "quantiles": hybrids.quantiles,
    "thesis": thesis.published_figures,
    "tuning": thesis.tuning,
    "probabilistic": probabilistic.published_figures,
    "wavelet": wavelet.published_figures,
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m scripts.findings", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"by default all: {', '.join(EXPERIMENTS)}")
    parser.add_argument(
        "--folder",
        type=Path,
        default=CHECKOUT / "build" / "findings",
        help="where lakes and results are kept for the next call; by default build/findings",
    )
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in EXPERIMENTS]:
        parser.error(f"there is no experiment {unknown[0]}. Choose from {', '.join(EXPERIMENTS)}.")
    threadpool_limits(1)
    for name in options.names or EXPERIMENTS:
        print(f"== {name}", flush=True)
        try:
            EXPERIMENTS[name](options.folder.resolve() / name)
        except UserError as error:
            sys.exit(f"Error in {name}: {error}")


if __name__ == "__main__":
    main()
