"""A task is one series of a target, with the models that run on it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property

from ttf_pipeline.errors import MissingInputError, UserError
from ttf_pipeline.evaluation.absent_drivers import required_drivers
from ttf_pipeline.evaluation.fingerprint import model_key
from ttf_pipeline.evaluation.fitting import Fits, Span
from ttf_pipeline.evaluation.hindsight import MIN_REGIME_DAYS, look_ahead_dataset, to_last_full_month
from ttf_pipeline.evaluation.scores import AbsentModel
from ttf_pipeline.lake.keys import digest
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.models.forecaster import Forecaster, Model, forecasters
from ttf_pipeline.models.registry import make_model, plugin_models, without_failed_plugins
from ttf_pipeline.plugins import error_text
from ttf_pipeline.settings import Regime, Settings
from ttf_pipeline.targets import registry
from ttf_pipeline.targets.dataset import Dataset
from ttf_pipeline.targets.from_bars import unrolled_tables
from ttf_pipeline.targets.month_ahead import MONTH_AHEAD, NO_PRICES
from ttf_pipeline.targets.target import Target


@dataclass(frozen=True, eq=False)
class SeriesTask:
    target: Target
    series: str
    tables: Tables
    settings: Settings
    chosen: Sequence[str] = ()
    """The models that the user asked for. Without any, the target's own run."""
    warnings: list[str] = field(default_factory=list)
    """The warnings for the user, which each stage adds to."""
    left_out: frozenset[str] = frozenset()
    """The plug-ins' models that have failed."""
    failures: dict[str, Exception] = field(default_factory=dict)
    """The error of each such model, which each stage adds to."""

    @property
    def is_from_plugin(self) -> bool:
        return self.target in registry.plugin_targets()

    def without(self, names: Iterable[str]) -> "SeriesTask":
        return replace(self, left_out=self.left_out | added) if (added := {*names}) else self

    def record_failure(self, model: str, cause: str) -> None:
        text = f"The plug-in model {model} is left out of {self.series}: {cause}"
        self.failures[f"{model} on {self.series}"] = UserError(text)

    @cached_property
    def dataset(self) -> Dataset:
        return self.target.build(self.target, self.series, self.tables, self.settings)

    def require_history(self) -> None:
        if shortage := self.target.shortage(self.dataset):
            raise MissingInputError(shortage)

    @cached_property
    def models(self) -> dict[str, Model]:
        """The models by name, with the recommended one first."""
        target = self.target
        names = sorted(target.model_names(self.chosen, self.settings), key=lambda n: n != target.models[0])
        names += plugin_models() if target.name == MONTH_AHEAD and not self.chosen else ()
        models = {}
        for name in (name for name in names if name not in self.left_out):
            try:
                models[name] = make_model(target.variants.get(name, name), self.settings)
            except Exception as error:
                if name not in plugin_models():
                    raise
                self.record_failure(name, error_text(error))
        return models

    @cached_property
    def plugin_versions(self) -> dict[str, str]:
        """A hash of the code and settings of each model that comes from a plug-in."""
        return {name: model_key(model) for name, model in self.models.items() if name in plugin_models()}

    @cached_property
    def models_version(self) -> str:
        """One hash of the code and settings of all the built-in models."""
        return digest({n: model_key(model) for n, model in self.models.items() if n not in plugin_models()})

    @cached_property
    def runnable_models(self) -> dict[str, Model]:
        """The models that have their inputs, and any that the user chose and is to hear why not."""
        feeds, has_trades = self.dataset.feeds, bool((self.dataset.whole.column("vwap") > 0).any())
        requested = (*self.chosen, *self.plugin_versions)
        return {
            name: model
            for name, model in self.models.items()
            if (name != "last_close" or has_trades)
            and (name in requested or required_drivers(model) <= feeds.keys())
        }

    def absent_defaults(self) -> list[AbsentModel]:
        """The default models that the user's choice leaves out, and that would have set the scored days."""
        defaults = replace(self, chosen=self.target.models).models
        span = Span(self.target.first_target_day(self.dataset))
        absent = []
        for name, model in defaults.items():
            if name in self.models or name not in self.target.models or required_drivers(model):
                continue
            fitted = forecasters({name: model})
            if all(blocks := [Fits(name, each, self.dataset, span).blocks for each in fitted.values()]):
                first = self.dataset.origins["origin_date"][max(own[0].start for own in blocks)]
                absent.append(AbsentModel(self.series, first, model.max_horizon))
        return absent

    def look_ahead_models(self, regime: Regime) -> dict[str, Forecaster]:
        """The models that also run under `look_ahead`, and if there are any, their benchmarks.

        A regime without an end is fitted anew each month, so there one that needs a driver must be asked for.
        """
        singles = {
            name: model for name, model in self.runnable_models.items() if isinstance(model, Forecaster)
        }
        own = {
            name: model
            for name, model in singles.items()
            if model.has_look_ahead
            and self.target.has_look_ahead
            and (regime.end or self.chosen or not model.needs)
        }
        return own | {name: singles[name] for name in ("last_close", "naive") if own and name in singles}

    def hindsight(self, regime: Regime, min_days: int = MIN_REGIME_DAYS) -> Dataset:
        """A regime under `look_ahead`, as far ahead as the published models forecast."""
        horizons = (
            model.max_horizon for model in self.look_ahead_models(regime).values() if model.has_look_ahead
        )
        closed = to_last_full_month(regime, self.dataset.days)
        return look_ahead_dataset(self.dataset, closed, min_days, max(horizons, default=1))

    def regime(self, name: str) -> Regime | None:
        return next((regime for regime in self.settings.regimes if regime.name == name), None)


def series_tasks(
    tables: Tables, settings: Settings, chosen: Sequence[str] = (), until: date | None = None
) -> list[SeriesTask]:
    """A task for each series that has prices among these tables."""
    tasks, chosen = [], chosen or without_failed_plugins(settings.models or ())
    for target in registry.TARGETS:
        names = (*target.tables, *unrolled_tables(target.tables))
        own: Tables = {name: tables[name] for name in names if name in tables}
        own = target.replayed(own, until) if until else own
        tasks += [SeriesTask(target, series, own, settings, chosen) for series in target.series(own)]
    if not tasks:
        raise MissingInputError(NO_PRICES)
    return tasks
