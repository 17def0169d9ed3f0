"""The rules that judge one move of a positive price. `judge_move` gives their order.

Prices are natural logs here, and so moves and limits are log returns.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ttf_pipeline._arrays import Bools, Floats, Ints

UNUSUAL_MOVE = math.log(1.25)
_DOUBLING = math.log(2.2)
"""A larger move looks like the switch to another hub's prices."""
_LONG_WEEKEND_DAYS = 5
_CURVE_MOVE_DIVISOR = 3
"""The curve confirms a jump if its median move is at least the jump over this."""
_TWIN_MOVE_DIVISOR = 10
"""Two moves are twins if they differ by less than the jump over this."""
_LONG_CURVE_PEERS = 7
"""With this many other contracts, a curve has far months that may not have traded."""


@dataclass(frozen=True, eq=False)
class LogPrices:
    """A table's prices as arrays sorted by series and time, with its `MoveLimits` in logs."""

    log_price: Floats
    log_return: Floats
    """The move from the row before, sound or not. NaN in a series' first row."""
    volatility_limit: Floats
    step: Ints
    day: Ints
    file_id: Ints
    accepted: Bools
    is_curve: bool
    calm_jump: float
    volatile_jump: float
    impossible_jump: float
    floor: float


@dataclass(slots=True)
class Move:
    """One row's price against the last sound price of its series."""

    row: int
    series: range
    """The rows of the same series."""
    log_price: float
    reference: float
    """The last sound log price. For a series' first row it is the estimate of `jumps.py`."""
    earlier_reference: float
    """The sound log price before the reference."""
    last_sound_row: int | None
    follows_suspect: bool
    """The row before was set aside."""
    days: int
    """The calendar days over which the price may have drifted."""
    volatility_limit: float
    size: float
    """The absolute log return from the reference."""


class Peers(NamedTuple):
    """The other contracts of a curve at the time of a move."""

    log_prices: Floats
    log_returns: Floats
    median_move: float
    """Their median log return, positive in the direction of the move."""


class Verdict(NamedTuple):
    cause: str | None
    """A key of `CAUSES`, or None for an ordinary move."""
    is_sound: bool
    confirmed_by: int | None = None
    """The later row that confirms a jump."""


_ORDINARY, _UNUSUAL = Verdict(None, is_sound=True), Verdict("unusual", is_sound=True)


def judge_move(move: Move, prices: LogPrices) -> Verdict:
    if is_within_limit(move, prices):
        return _UNUSUAL if is_unusual(move) and not prices.accepted[move.row] else _ORDINARY
    if prices.accepted[move.row] or is_reversal(move, prices) or starts_below_floor(move, prices):
        return _ORDINARY
    if is_far_off(move, prices):
        return Verdict("far_off", is_sound=False)
    if _curve_confirms(move, prices):
        return _UNUSUAL
    if next_price_stays(move, prices) and not opens_file_by_doubling(move, prices):
        return Verdict("unusual", is_sound=True, confirmed_by=move.row + 1)
    return Verdict("unconfirmed", is_sound=False)


def is_within_limit(move: Move, prices: LogPrices) -> bool:
    """The move is no jump. The limit grows with volatility, and with the square root of a gap in the data."""
    if move.row != move.series.start:
        limit = max(prices.calm_jump, move.volatility_limit)
    else:
        limit = prices.volatile_jump if move.last_sound_row is None else _DOUBLING
    if move.days > _LONG_WEEKEND_DAYS:
        limit *= math.sqrt(move.days / _LONG_WEEKEND_DAYS)
    return move.size <= limit


def is_unusual(move: Move) -> bool:
    """A move from one trading day to the next is no jump, but is large enough for a warning."""
    is_large = move.size > UNUSUAL_MOVE and move.size > move.volatility_limit
    return is_large and move.row != move.series.start and move.days <= _LONG_WEEKEND_DAYS


def is_reversal(move: Move, prices: LogPrices) -> bool:
    """The price returns to where it stood before the last sound move."""
    return abs(move.log_price - move.earlier_reference) <= prices.calm_jump


def starts_below_floor(move: Move, prices: LogPrices) -> bool:
    """The last sound price is so low that a ratio to it means nothing."""
    return move.reference < prices.floor


def is_far_off(move: Move, prices: LogPrices) -> bool:
    """The jump is too large for anything to confirm."""
    return move.size > prices.impossible_jump


def _curve_confirms(move: Move, prices: LogPrices) -> bool:
    # After a suspect row, the move spans more days than those of the other contracts.
    if not prices.is_curve or move.follows_suspect:
        return False
    peers = _peers(move, prices)
    if peers is None or curve_doubles(peers):
        return False
    return curve_moves_along(move, peers) or is_filled_in(move, peers) or has_twin_move(move, peers)


def _peers(move: Move, prices: LogPrices) -> Peers | None:
    """The other contracts at a move's time, or None if none of them has a return."""
    is_peer = prices.step == prices.step[move.row]
    is_peer[move.row] = False
    log_returns = prices.log_return[is_peer]
    known = log_returns[~np.isnan(log_returns)]
    if not len(known):
        return None
    direction = math.copysign(1, move.log_price - move.reference)
    return Peers(prices.log_price[is_peer], log_returns, float(np.median(known)) * direction)


def curve_doubles(peers: Peers) -> bool:
    """The whole curve more than doubles or halves, as another hub's would, and so confirms nothing."""
    return peers.median_move > _DOUBLING


def curve_moves_along(move: Move, peers: Peers) -> bool:
    """Most other contracts go a good part of the same way."""
    return peers.median_move >= move.size / _CURVE_MOVE_DIVISOR


def is_filled_in(move: Move, peers: Peers) -> bool:
    """The price equals another contract's on a long curve, where an untraded month copies a traded one."""
    return len(peers.log_prices) >= _LONG_CURVE_PEERS and bool((peers.log_prices == move.log_price).any())


def has_twin_move(move: Move, peers: Peers) -> bool:
    """Another contract makes nearly the same move, which is no doubling."""
    differences = np.abs(peers.log_returns - (move.log_price - move.reference))
    return move.size <= _DOUBLING and bool((differences < move.size / _TWIN_MOVE_DIVISOR).any())


def next_price_stays(move: Move, prices: LogPrices) -> bool:
    """The next price is near the new level, but does not repeat it as a placeholder would."""
    if move.row + 1 not in move.series:
        return False
    next_size = abs(prices.log_price[move.row + 1] - move.log_price)
    return bool(0 < next_size <= min(move.size / 2, prices.calm_jump))


def opens_file_by_doubling(move: Move, prices: LogPrices) -> bool:
    """A doubling is the first row of a new file, so that file's next row cannot confirm it."""
    if move.size <= _DOUBLING or move.last_sound_row is None:
        return False
    before, own, after = prices.file_id[[move.last_sound_row, move.row, move.row + 1]]
    return bool(before != own == after)
