"""Running a combination: its rule hears of an outcome only once that outcome is known."""

from collections import Counter, deque
from collections.abc import Mapping
from functools import reduce

import numpy as np

from ttf_pipeline.evaluation.walk_forward import FitRecord, Predictions
from ttf_pipeline.models.forecaster import QUANTILE_LEVELS, Combination, OnlineRule
from ttf_pipeline.targets.dataset import Dataset

State = dict[str, np.ndarray]
"""A combination before some origin: its rule's numbers, and the forecasts that awaited their outcomes."""


def combine(
    combination: Combination,
    members: Mapping[str, Predictions],
    dataset: Dataset,
    resumed: State | None = None,
    pause_row: int | None = None,
) -> tuple[Predictions, State | None]:
    """Its forecasts, and its state before the plan's row `pause_row`, which must be an origin's first.

    Given such a state it goes on from there, and needs no earlier rows of its members.
    """
    taking_part = {name: member for name, member in members.items() if len(member.rows) or member.has_stopped}
    rows = reduce(np.intersect1d, (m.rows for m in taking_part.values())) if taking_part else np.empty(0, int)
    rows = rows[rows >= resumed["next_row"]] if resumed else rows
    issued = np.empty((len(rows), 1 + len(QUANTILE_LEVELS)))
    if not len(rows) and not resumed:
        return Predictions(rows, issued), None
    stacked = np.stack(
        [m.values[m.rows.searchsorted(rows)] if len(rows) else issued for m in taking_part.values()], axis=1
    )
    rule, done, heard_until = combination.start(list(taking_part)), 0, np.datetime64(0, "us")
    if resumed:
        _restore(rule, resumed)
        done, heard_until = len(resumed["rows"]), resumed["heard_until"].view("datetime64[us]")[0]
        given: State = {"rows": rows, "members": stacked, "issued": issued}
        rows, stacked, issued = (np.concatenate([resumed[name], new]) for name, new in given.items())
    plan = dataset.plan[rows]
    origins, anchors, actual, known_at, days = (
        plan[name].to_numpy()
        for name in ("origin_time", "anchor", "actual", "actual_known_at", "target_date")
    )
    horizons = plan["horizon"].to_numpy().astype(np.int64)
    scored = np.flatnonzero(np.isfinite(actual))
    scored = scored[np.argsort(known_at[scored], kind="stable")]
    starts = [*(done + np.unique(origins[done:], return_index=True)[1]).tolist(), len(rows)]
    outcome_times, state = known_at[scored], None
    heard = outcome_times.searchsorted(heard_until, "right")
    for first, stop in zip(starts, [*starts[1:], None], strict=True):
        if pause_row and first == rows.searchsorted(pause_row):
            # Rows stay in the state while their outcome is unheard, or their day is still to be listed.
            unheard = ~(known_at[:first] <= heard_until) & np.isfinite(actual[:first])
            open_rows = np.flatnonzero(unheard | (days[:first] >= dataset.plan["origin_date"][pause_row]))
            state = _numbers(rule) | {"rows": rows[open_rows], "members": stacked[open_rows]}
            state |= {"issued": issued[open_rows], "next_row": np.array([pause_row])}
            state["heard_until"] = np.array([heard_until]).view(np.int64)
        if stop is None:
            break
        heard_until = origins[first]
        if (now := outcome_times.searchsorted(heard_until, "right")) > heard:
            news, heard = scored[heard:now], now
            rule.learn(horizons[news], stacked[news], anchors[news], issued[news], actual[news])
        issued[first:stop] = rule.combine(horizons[first:stop], stacked[first:stop], anchors[first:stop])
        issued[first:stop, 1:].sort(axis=1)
    left_out = Counter(f"left out: {name}" for name in members if name not in taking_part)
    records = [_record(dataset, origin, len(starts) - 1, left_out) for origin in origins[:1]]
    return Predictions(rows, issued, 0, records), state


def _record(dataset: Dataset, first_origin: np.datetime64, origins: int, notes: Counter[str]) -> FitRecord:
    number = int(dataset.origin_times.searchsorted(first_origin))
    origin = dataset.origins.row(number, named=True)
    return FitRecord(
        origin["origin_date"], origin["regime"], int(dataset.rows_known[number]), origins, notes, None
    )


def _numbers(rule: OnlineRule, path: str = "rule") -> State:
    """A copy of what a rule has learned: its numbers, arrays and queues, and those of the rules within."""
    state: State = {}
    for name, value in vars(rule).items():
        if isinstance(value, OnlineRule):
            state |= _numbers(value, f"{path}.{name}")
        elif isinstance(value, deque):
            state |= {f"{path}.{name}.{place}": np.array(item) for place, item in enumerate(value)}
        elif isinstance(value, np.ndarray | int | float):
            state[f"{path}.{name}"] = np.array(value, order="C", ndmin=1)
    return state


def _restore(rule: OnlineRule, state: State, path: str = "rule") -> None:
    for name, value in vars(rule).items():
        if isinstance(value, OnlineRule):
            _restore(value, state, f"{path}.{name}")
        elif isinstance(value, deque):
            while (item := f"{path}.{name}.{len(value)}") in state:
                value.append(state[item])
        elif isinstance(value, np.ndarray | int | float):
            stored = state[f"{path}.{name}"]
            setattr(rule, name, stored.copy() if isinstance(value, np.ndarray) else stored.item())
