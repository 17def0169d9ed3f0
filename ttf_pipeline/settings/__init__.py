"""The settings of a lake, as its `settings.toml` holds them. Every one has a default."""

import tomllib
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, Field, ValidationError

from ttf_pipeline.errors import InputError
from ttf_pipeline.settings.accept import DateRangeText
from ttf_pipeline.settings.hybrid import HybridSettings
from ttf_pipeline.settings.limits import Limits
from ttf_pipeline.settings.power import PowerSettings
from ttf_pipeline.settings.regimes import DEFAULT_REGIMES, OTHER, POOLED, Regime, check_disjoint
from ttf_pipeline.settings.section import Section
from ttf_pipeline.settings.services import Services
from ttf_pipeline.settings.storage import StorageSettings
from ttf_pipeline.settings.stress import StressSettings

__all__ = ["OTHER", "POOLED", "Regime", "Settings"]


def _check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"'{name}' is no time zone; write one like Europe/Amsterdam or UTC") from None
    return name


class Daily(Section):
    """The unattended run."""

    run_at: str = Field("23:30", pattern=r"^(1[89]|2[0-3]):[0-5]\d$")
    """The Amsterdam time of the evening run, after the close."""
    settle_at: str = Field("07:00", pattern=r"^(0[6-9]|1[0-7]):[0-5]\d$")
    """The Amsterdam time of the morning run, in which settlements replace the provisional bars."""
    fetch: tuple[str, ...] | None = None
    """The sources that the schedule fetches first; by default those that you have fetched before."""
    inbox: str | None = None
    """The folder that the sensor watches, relative to the lake; by default `inbox`."""
    webhook_url: str | None = Field(None, pattern=r"^https?://\S+$")
    """The address that gets a JSON POST for each new forecast and each failure."""
    webhook_format: Literal["json", "slack", "teams", "discord"] | None = None
    """The format of the webhook's body. By default a chat service gets its own, and any other `json`."""


class Cluster(Section):
    """Spreading work over Celery workers."""

    broker_url: str | None = None
    """The broker, as in redis://host:6379/0. It switches the cluster on. TTF_BROKER_URL overrides it."""
    postgres_url: str | None = None
    """The database for Dagster's state. TTF_POSTGRES_URL overrides it."""
    study_shards: int = Field(8, ge=1, le=256)
    """The number of parallel steps that a study is split into."""
    retry_after_seconds: int = Field(1800, ge=5)
    """The wait before a lost worker's step goes to another worker. Keep it above the longest step."""


class Settings(Section):
    timezone: Annotated[str, AfterValidator(_check_zone)] = "Europe/Amsterdam"
    """The time zone of timestamps that name none."""
    gap_day: Literal["day_before", "roll_date"] = "day_before"
    """The day on which a roll's gap is measured."""
    fx_max_age_days: int = Field(6, ge=0)
    """The age of the oldest ECB rate that still converts a price. Easter leaves five days between two."""
    models: tuple[str, ...] | None = None
    """The models of `ttf run`; by default the standard set."""
    intraday: bool = False
    """Whether `ttf run` also forecasts the month-ahead price hour by hour, from trades or intraday bars."""
    chronos_model: str = Field("amazon/chronos-2", min_length=1)
    """The model that `chronos_2` loads: a Chronos-2 model's name on the Hugging Face hub, or a folder."""
    regimes: Annotated[tuple[Regime, ...], AfterValidator(check_disjoint)] = DEFAULT_REGIMES
    """Named date ranges, each scored apart. A list of your own replaces the whole default one."""
    accept: dict[str, tuple[DateRangeText, ...]] = Field(default_factory=dict)
    """For each source, the days whose prices the guard lets pass."""
    limits: dict[str, Limits] = Field(default_factory=dict)
    """The limits of each book, and of `total`: any of `var_99_eur`, `stress_loss_eur` and `net_mwh`."""
    hybrid: HybridSettings = HybridSettings()
    power: PowerSettings = PowerSettings()
    storage: StorageSettings = StorageSettings()
    stress: StressSettings = StressSettings()
    services: Services = Services()
    daily: Daily = Daily()
    cluster: Cluster = Cluster()

    @property
    def partition_keys(self) -> list[str]:
        return [OTHER, *(regime.name for regime in self.regimes)]

    @classmethod
    def from_toml(cls, content: bytes, file: str) -> "Settings":
        try:
            return cls.model_validate(tomllib.loads(content.decode("utf-8-sig")))
        except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
            raise InputError(file, f"not valid TOML: {error}") from None
        except ValidationError as error:
            causes = (
                f"{'.'.join(map(str, fault['loc']))}: "
                + ("no such setting" if fault["type"] == "extra_forbidden" else fault["msg"])
                for fault in error.errors()
            )
            raise InputError(file, "; ".join(causes).replace("Value error, ", "")) from None
