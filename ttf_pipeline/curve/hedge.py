"""The whole lots of some products that leave a desk the least expected shortfall over one day."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from ttf_pipeline._arrays import Floats
from ttf_pipeline.curve.risk import SHORTFALL_SCENARIOS, Desk
from ttf_pipeline.errors import RowsError, UserError
from ttf_pipeline.market.positions import parse_product_option

_HEDGE_BOOK = "hedge"
_LOT_PENALTY = 1e-4
"""A lot's cost as a share of its mean daily move, so that the smaller of two equal hedges wins."""
_NODE_LIMIT, _RELATIVE_GAP = 2000, 1e-3


def best_hedge(desk: Desk, products: Sequence[str]) -> pl.DataFrame:
    """The hedge of all books together, as rows of `positions`."""
    named = dict.fromkeys(parse_product_option(text, desk.curves) for text in products)
    rows = [(str(n), "--hedge", n, hub, str(p), 1.0, "lots") for n, (hub, p) in enumerate(named, 1)]
    names = ("book", "file_name", "file_row", "hub", "product", "quantity", "unit")
    one_lot_each = pl.DataFrame(rows, names, orient="row").with_columns(trade_date=pl.lit(None, pl.Date))
    try:
        lot_profits = Desk.of(one_lot_each, desk.model, drop_expired=False).profits[1][:-1]
    except RowsError as error:
        raise UserError(" ".join(error.causes.values())) from None
    lots = _optimal_lots(desk.profits[1][-1], lot_profits)
    return one_lot_each.with_columns(book=pl.lit(_HEDGE_BOOK), quantity=lots)


def _optimal_lots(profits: Floats, lot_profits: Floats) -> Floats:
    """Solve Rockafellar and Uryasev's linear programme for the least expected shortfall, in whole lots.

    Its unknowns are the lots bought, the lots sold, the value at risk, and each scenario's loss beyond it.
    """
    count, scenarios = lot_profits.shape
    scale = np.abs(lot_profits).mean()
    costs = np.tile(_LOT_PENALTY * np.abs(lot_profits).mean(axis=1) / scale, 2)
    gains = np.column_stack([lot_profits.T / scale, -lot_profits.T / scale, np.ones(scenarios)])
    solution = milp(
        np.concatenate([costs, [1.0], np.full(scenarios, 1 / SHORTFALL_SCENARIOS)]),
        integrality=np.arange(2 * count + 1 + scenarios) < 2 * count,
        bounds=Bounds(0, np.inf),
        constraints=LinearConstraint(sparse.hstack([gains, sparse.eye(scenarios)]), lb=-profits / scale),
        options={"node_limit": _NODE_LIMIT, "mip_rel_gap": _RELATIVE_GAP},
    )
    return np.asarray(np.round(solution.x[:count] - solution.x[count : 2 * count]) + 0.0)
