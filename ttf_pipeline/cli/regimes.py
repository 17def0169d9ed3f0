"""`ttf regimes`: list the regimes, or propose new ones."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from ttf_pipeline.cli.common import LakeOption, open_lake, print_out, wrap
from ttf_pipeline.errors import MissingInputError, UserError

if TYPE_CHECKING:
    from ttf_pipeline.lake import Lake
    from ttf_pipeline.settings import Regime

_BACKUP_KEY = "settings.before-detect.toml"
_HINDSIGHT_NOTE = (
    "HINDSIGHT: each bound was placed knowing the days after it. For what could be known at the "
    "time, see `ttf show regime_probability`."
)

regimes = typer.Typer(help="List the regimes, or find them in the prices.", no_args_is_help=True)


@regimes.command("list")
def list_regimes(lake: LakeOption = None) -> None:
    """Print the regimes of the settings."""
    import polars as pl

    from ttf_pipeline.cli.text_table import text_table

    settings = open_lake(lake).settings()
    rows = [_regime_row(regime) | {"detected": regime.detected} for regime in settings.regimes]
    print_out(text_table(pl.DataFrame(rows)) if rows else "The settings name no regime.")


@regimes.command()
def detect(
    write: Annotated[bool, typer.Option("--write", help="Make them the regimes of settings.toml.")] = False,
    min_days: Annotated[
        int, typer.Option(min=10, metavar="N", help="The shortest regime, in trading days.")
    ] = 60,
    penalty: Annotated[float, typer.Option(metavar="X", help="Higher finds fewer regimes.")] = 3.0,
    lake: LakeOption = None,
) -> None:
    """Propose regimes from change points in volatility. Their bounds use hindsight."""
    import numpy as np
    import polars as pl

    from ttf_pipeline.cli.text_table import text_table
    from ttf_pipeline.market.regimes import detect_regimes, log_returns
    from ttf_pipeline.market.rolls import find_rolls, month_ahead
    from ttf_pipeline.sources.clean import clean_table
    from ttf_pipeline.targets.month_ahead import NO_PRICES

    if not 0 < penalty < np.inf:
        raise UserError(f"--penalty must be a positive number, not {penalty}.")
    opened = open_lake(lake)
    if (bars := clean_table(opened, "ttf_bars", None)).is_empty():
        raise MissingInputError(NO_PRICES)
    series = month_ahead(bars, find_rolls(bars, "ttf", opened.settings().gap_day))
    returns = log_returns(series)
    detected = detect_regimes(series["date"].to_list(), returns, min_days, penalty)
    rows = []
    for regime in detected:
        within = returns[series["date"].is_between(regime.start, regime.last_day).to_numpy()]
        rows.append(_regime_row(regime) | {"days": len(within), "daily_std_pct": 100 * np.nanstd(within)})
    print_out(text_table(pl.DataFrame(rows)))
    print_out(wrap(_HINDSIGHT_NOTE))
    outcome = _write_regimes(opened, detected) if write else "Add --write to make these the lake's regimes."
    print_out(wrap(outcome))


def _regime_row(regime: "Regime") -> dict[str, object]:
    return {"regime": regime.name, **regime.model_dump(include={"start", "end", "components", "window"})}


def _write_regimes(lake: "Lake", detected: Sequence["Regime"]) -> str:
    """Replace the regimes in settings.toml, keeping all else and a backup. Return a line for the user."""
    import tomlkit

    from ttf_pipeline.lake.lake import SETTINGS_KEY
    from ttf_pipeline.settings import Settings

    with lake.store.lock("run"):
        before = lake.store.read(SETTINGS_KEY) or b""
        document = tomlkit.parse(before.decode("utf-8-sig"))
        tables = tomlkit.aot()
        for regime in detected:
            table = tomlkit.table()
            table.update(regime.model_dump(exclude={"spans_others"}, exclude_none=True))
            tables.append(table)
        document["regimes"] = tables
        after = tomlkit.dumps(document).encode()
        file = lake.store.locate(SETTINGS_KEY)
        if Settings.from_toml(after, file) == lake.settings():
            return f"{file} already holds these regimes."
        lake.store.write(_BACKUP_KEY, before)
        lake.store.write(SETTINGS_KEY, after)
    return f"Wrote them to {file}; {_BACKUP_KEY} keeps what it held. `ttf run` builds the new partitions."


COMMANDS = {"regimes": regimes}
