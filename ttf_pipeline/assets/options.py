"""The options of a run, as the launchpad takes them and as the assets get them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import dagster as dg
from pydantic import Field

from ttf_pipeline.errors import UserError, unknown_name
from ttf_pipeline.evaluation.model_store import ModelStore
from ttf_pipeline.lake import Lake
from ttf_pipeline.models.registry import make_model, without_failed_plugins
from ttf_pipeline.settings import OTHER, Settings

USER_ERROR = "user_error"
"""The key in a failure's metadata that says whether the cause is a user's mistake."""


class LaunchpadConfig(dg.Config):
    until: str = Field(default="", description="Use nothing known after this day, written as 2023-03-21.")
    models: list[str] = Field(
        default=[], description="The models to run; `ttf models` lists them. Empty is those of the settings."
    )
    scored_regimes: list[str] = Field(
        default=[], description="The regimes that `benchmarks` scores. Empty is all that are built."
    )
    scheduled: bool = Field(
        default=False,
        description="Run as the schedule does: fetch first, and tell the webhook if nothing is new.",
    )
    stale_only: bool = Field(default=False, description="Has no effect. A run builds what is selected.")


@dataclass(frozen=True, eq=False)
class RunOptions:
    """The validated options of a run, which assets get from the resource `pipeline`."""

    lake: Lake
    until: date | None = None
    models: Sequence[str] = ()
    chosen_regimes: Sequence[str] = ()
    scheduled: bool = False

    @classmethod
    def from_config(cls, lake: Lake, config: LaunchpadConfig) -> "RunOptions":
        """Validate a run's config. The command line and the UI both do, and so refuse the same mistakes."""
        settings = lake.settings()
        try:
            until = date.fromisoformat(config.until) if config.until else None
        except ValueError:
            raise UserError(f"'{config.until}' is no date. Write it as 2023-03-21.") from None
        for model in config.models or without_failed_plugins(settings.models or ()):
            make_model(model)
        regimes = _partition_keys(config.scored_regimes, settings)
        return cls(lake, until, config.models, regimes, config.scheduled)

    @cached_property
    def settings(self) -> Settings:
        return self.lake.settings()

    @property
    def is_replay(self) -> bool:
        """Whether the run replays a past day, whose forecasts and breaches are not sent to the webhook."""
        return self.until is not None

    @property
    def today(self) -> date:
        return self.until or date.today()

    @property
    def scored_regimes(self) -> Sequence[str]:
        return self.chosen_regimes or self.settings.partition_keys

    @property
    def store(self) -> ModelStore:
        return ModelStore(self.lake, compact=True)


def _partition_keys(names: Sequence[str], settings: Settings) -> list[str]:
    """The partitions that hold the named regimes' forecasts, in the settings' order."""
    for name in names:
        if name not in settings.partition_keys:
            raise unknown_name("regime", name, settings.partition_keys)
    # The live forecasts of a regime that spans others are stored once, under those others.
    spanning = [regime for regime in settings.regimes if regime.name in names and regime.spans_others]
    spanned = {r.name for r in settings.regimes if not r.spans_others and any(map(r.overlaps, spanning))}
    wanted = {*names, *spanned, *([OTHER] if spanning else [])}
    return [key for key in settings.partition_keys if key in wanted]


@contextmanager
def user_errors_as_failures() -> Iterator[None]:
    """Turn a UserError into a `dg.Failure` with the same message, which is not retried."""
    try:
        yield
    except UserError as error:
        raise dg.Failure(str(error), {USER_ERROR: True}, allow_retries=False) from None
