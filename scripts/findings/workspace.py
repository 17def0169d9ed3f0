"""An experiment's lake, made from the real files, with the results that are kept beside it."""

import shutil
from collections.abc import Callable, Mapping, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl
from filelock import FileLock

from scripts.readme_table import DATA
from ttf_pipeline.cli import app
from ttf_pipeline.errors import UserError
from ttf_pipeline.evaluation import backtest
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.keys import code_key, digest
from ttf_pipeline.models import make_model
from ttf_pipeline.settings import Settings
from ttf_pipeline.studies.runner import load_study
from ttf_pipeline.targets.dataset import Dataset

Addition = tuple[str, ...]
"""The arguments of one `ttf add`: the source, a path within the real data, and any flags."""

FRONT_MONTH = ("ttf", "prices/ttf_front_daily_investing.csv")
CURVE = ("ttf", "prices/ttf_curve_m1_m24_daily_databento.csv")
SETTLEMENTS = ("ttf", "prices/ttf_contracts_settlements.csv")
NBP = ("nbp", "prices/nbp_front_daily_refinitiv.csv")
FX = ("fx", "drivers/ecb_eurofxref_hist.zip")
BRENT = ("brent", "drivers/brent_daily_eia.csv")
CABAUW = ("temperature", "drivers/knmi_daily_348_cabauw.txt")
THE_DAY_AHEAD = (
    *("ttf_day_ahead", "prices/spot_day_ahead_five_hubs_refinitiv.xlsx"),
    *("--column", "PNX-NCGEGSI-DA (TRDPRC_1) Close"),
)


@dataclass(frozen=True)
class Workspace:
    folder: Path

    @classmethod
    def build(
        cls,
        folder: Path,
        files: Sequence[Addition],
        tables: Sequence[str],
        models: str = "",
        settings: str = "",
    ) -> "Workspace":
        """Add the files to a lake, and run it as far as these tables.

        What the folder holds is reused, unless the product's code, the files or these arguments differ.
        """
        paths = [DATA / path for _, path, *_ in files]
        if absent := [path for path in paths if not path.is_file()]:
            raise UserError(f"The real file {absent[0]} is absent.")
        key = digest(code_key(), files, [path.stat().st_size for path in paths], tables, models, settings)
        workspace, key_file, complete = cls(folder), folder / "key", folder / "complete"
        with FileLock(folder.with_suffix(".lock")):
            if key_file.exists() and key_file.read_text() != key:
                shutil.rmtree(folder)
            if not complete.exists():
                (folder / "lake").mkdir(parents=True, exist_ok=True)
                key_file.write_text(key)
                if settings:
                    (folder / "lake" / "settings.toml").write_text(settings)
                for (source, _, *flags), path in zip(files, paths, strict=True):
                    workspace._ttf("add", source, str(path), *flags)
                workspace._ttf("run", "--select", ",".join(tables), "--models", models)
                complete.touch()
        return workspace

    @property
    def lake(self) -> Lake:
        return Lake(self.folder / "lake")

    def cached(self, key: object, compute: Callable[[], pl.DataFrame]) -> pl.DataFrame:
        file = self.folder / f"{digest(key)}.parquet"
        with FileLock(file.with_suffix(".lock")):
            if not file.exists():
                compute().write_parquet(file.with_suffix(".partial"))
                file.with_suffix(".partial").replace(file)
        return pl.read_parquet(file)

    def forecasts(
        self,
        label: str,
        names: Sequence[str],
        dataset: Dataset,
        settings: Settings | None = None,
        **span: Any,
    ) -> pl.DataFrame:
        """These models' rows of `forecasts` from `backtest`. The label tells a lake's datasets apart."""
        models = {name: make_model(name, settings) for name in names}
        return self.cached(
            (label, names, settings, span),
            lambda: backtest(models, dataset, lake=self.lake, **span).forecasts,
        )

    def study(
        self, name: str, needed: Callable[[str], bool] = lambda task: True
    ) -> Mapping[str, pl.DataFrame]:
        """The tables of `ttf study NAME`, without the rows of the tasks that are not needed."""
        study = load_study(name)
        plan = study.plan(self.lake.read_many(study.inputs), self.lake.settings())
        results = {task: self.cached((name, task), run) for task, run in plan.tasks.items() if needed(task)}
        no_rows = next(iter(results.values())).clear()
        return plan.assemble({task: results.get(task, no_rows) for task in plan.tasks})

    def _ttf(self, *arguments: str) -> None:
        """The `ttf` command, in this process so that its libraries load once. It prints to a log."""
        with (self.folder / "ttf.log").open("a", encoding="utf-8") as log, redirect_stdout(log):
            if app([*arguments, "--lake", self.lake.address], standalone_mode=False):
                raise UserError(f"`ttf {' '.join(arguments)}` failed in {self.lake.address}.")


def study_inputs(name: str) -> tuple[str, ...]:
    return load_study(name).inputs


def pooled(forecasts: pl.DataFrame) -> pl.DataFrame:
    """The forecasts that have an outcome, as one regime."""
    return forecasts.drop_nulls("actual").with_columns(regime=pl.lit("all"))
