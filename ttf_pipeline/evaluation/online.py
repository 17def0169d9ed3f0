"""Online forecast combination: a rule learns each outcome only once that outcome is known."""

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
    """A combination's forecasts, and its state before the plan's `pause_row`, which starts an origin.

    Given such a state as `resumed`, it goes on from there and needs no earlier rows of its members.
    """
    active = {name: member for name, member in members.items() if len(member.rows) or member.has_stopped}
    rows = reduce(np.intersect1d, (m.rows for m in active.values())) if active else np.empty(0, int)
    rows = rows[rows >= resumed["next_row"]] if resumed else rows
    issued = np.empty((len(rows), 1 + len(QUANTILE_LEVELS)))
    if not len(rows) and not resumed:
        return Predictions(rows, issued), None
    stacked = np.stack(
        [m.values[m.rows.searchsorted(rows)] if len(rows) else issued for m in active.values()], 1
    )
    rule, first_new, learned_until = combination.start(list(active)), 0, np.datetime64(0, "us")
    if resumed:
        _restore_rule(rule, resumed)
        first_new, learned_until = len(resumed["rows"]), resumed["heard_until"].view("datetime64[us]")[0]
        new: State = {"rows": rows, "members": stacked, "issued": issued}
        rows, stacked, issued = (np.concatenate([resumed[name], array]) for name, array in new.items())
    names = ("origin_time", "anchor", "actual", "actual_known_at", "target_date")
    plan = dataset.plan[rows]
    origins, anchors, actual, known_at, days = (plan[name].to_numpy() for name in names)
    horizons = plan["horizon"].to_numpy().astype(np.int64)
    outcomes = np.flatnonzero(np.isfinite(actual))
    outcomes = outcomes[np.argsort(known_at[outcomes], kind="stable")]
    starts = [*(first_new + np.unique(origins[first_new:], return_index=True)[1]).tolist(), len(rows)]
    outcome_times, state = known_at[outcomes], None
    learned = outcome_times.searchsorted(learned_until, "right")
    for first, stop in zip(starts, [*starts[1:], None], strict=True):
        if pause_row and first == rows.searchsorted(pause_row):
            # Rows stay in the state while their outcome is pending, or their day is still to be listed.
            is_pending = ~(known_at[:first] <= learned_until) & np.isfinite(actual[:first])
            open_rows = np.flatnonzero(is_pending | (days[:first] >= dataset.plan["origin_date"][pause_row]))
            state = _rule_state(rule) | {"rows": rows[open_rows], "members": stacked[open_rows]}
            state |= {"issued": issued[open_rows], "next_row": np.array([pause_row])}
            state["heard_until"] = np.array([learned_until]).view(np.int64)
        if stop is None:
            break
        learned_until = origins[first]
        if (known := outcome_times.searchsorted(learned_until, "right")) > learned:
            news, learned = outcomes[learned:known], known
            rule.learn(horizons[news], stacked[news], anchors[news], issued[news], actual[news])
        issued[first:stop] = rule.combine(horizons[first:stop], stacked[first:stop], anchors[first:stop])
        issued[first:stop, 1:].sort(axis=1)
    left_out = Counter(f"left out: {name}" for name in members if name not in active)
    records = [_fit_record(dataset, origin, len(starts) - 1, left_out) for origin in origins[:1]]
    return Predictions(rows, issued, 0, records), state


def _fit_record(
    dataset: Dataset, first_origin: np.datetime64, origins: int, notes: Counter[str]
) -> FitRecord:
    number = int(dataset.origin_times.searchsorted(first_origin))
    day, regime = dataset.origins["origin_date"][number], dataset.origins["regime"][number]
    return FitRecord(day, regime, int(dataset.rows_known[number]), origins, notes, None)


def _rule_state(rule: OnlineRule, path: str = "rule") -> State:
    """A copy of what a rule has learned: its numbers, arrays and queues, and those of the rules within."""
    state: State = {}
    for name, value in vars(rule).items():
        if isinstance(value, OnlineRule):
            state |= _rule_state(value, f"{path}.{name}")
        elif isinstance(value, deque):
            state |= {f"{path}.{name}.{index}": np.array(item) for index, item in enumerate(value)}
        elif isinstance(value, np.ndarray | int | float):
            state[f"{path}.{name}"] = np.array(value, order="C", ndmin=1)
    return state


def _restore_rule(rule: OnlineRule, state: State, path: str = "rule") -> None:
    for name, value in vars(rule).items():
        if isinstance(value, OnlineRule):
            _restore_rule(value, state, f"{path}.{name}")
        elif isinstance(value, deque):
            while (item := f"{path}.{name}.{len(value)}") in state:
                value.append(state[item])
        elif isinstance(value, np.ndarray | int | float):
            stored = state[f"{path}.{name}"]
            setattr(rule, name, stored.copy() if isinstance(value, np.ndarray) else stored.item())
