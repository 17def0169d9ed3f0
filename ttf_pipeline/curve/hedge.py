"""The whole lots of some products that leave a desk the least expected shortfall over one day."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from ttf_pipeline._arrays import Floats
from ttf_pipeline.curve.risk import SHORTFALL_SCENARIOS, Desk
from ttf_pipeline.errors import RowsError, UserError
from ttf_pipeline.market.positions import named_product

HEDGE = "hedge"

_COST_OF_A_LOT = 1e-4
"""As a share of its own daily move. Of two hedges that do equally well, it picks the smaller."""
_SEARCHED_NODES, _CLOSE_ENOUGH = 2000, 1e-3


def best_hedge(desk: Desk, products: Sequence[str]) -> pl.DataFrame:
    """The hedge of all books together, as rows of `positions`."""
    named = dict.fromkeys(named_product(text, desk.curves) for text in products)
    rows = [(str(n), "--hedge", n, hub, str(p), 1.0, "lots") for n, (hub, p) in enumerate(named, 1)]
    names = ("book", "file_name", "file_row", "hub", "product", "quantity", "unit")
    one_lot_each = pl.DataFrame(rows, names, orient="row").with_columns(trade_date=pl.lit(None, pl.Date))
    try:
        of_a_lot = Desk.of(one_lot_each, desk.model, drop_expired=False).profits[1][:-1]
    except RowsError as error:
        raise UserError(" ".join(error.causes.values())) from None
    lots = best_lots(desk.profits[1][-1], of_a_lot)
    return one_lot_each.with_columns(book=pl.lit(HEDGE), quantity=lots)


def best_lots(profits: Floats, of_a_lot: Floats) -> Floats:
    """Rockafellar and Uryasev's linear programme, in whole lots.

    Its unknowns are the lots bought, the lots sold, a threshold, and each scenario's loss beyond it.
    """
    count, scenarios = of_a_lot.shape
    unit = np.abs(of_a_lot).mean()
    costs = np.tile(_COST_OF_A_LOT * np.abs(of_a_lot).mean(axis=1) / unit, 2)
    gains = np.column_stack([of_a_lot.T / unit, -of_a_lot.T / unit, np.ones(scenarios)])
    solved = milp(
        np.concatenate([costs, [1.0], np.full(scenarios, 1 / SHORTFALL_SCENARIOS)]),
        integrality=np.arange(2 * count + 1 + scenarios) < 2 * count,
        bounds=Bounds(0, np.inf),
        constraints=LinearConstraint(sparse.hstack([gains, sparse.eye(scenarios)]), lb=-profits / unit),
        options={"node_limit": _SEARCHED_NODES, "mip_rel_gap": _CLOSE_ENOUGH},
    )
    return np.asarray(np.round(solved.x[:count] - solved.x[count : 2 * count]) + 0.0)
