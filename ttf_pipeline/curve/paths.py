"""The model's scenarios as paths of every product's price: over ten days, or to each month's end."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np

from ttf_pipeline._arrays import Floats, Times
from ttf_pipeline.curve.factors import MIN_FRONT_RETURNS
from ttf_pipeline.curve.model import SCENARIO_COUNT, CurveModel
from ttf_pipeline.errors import MissingInputError, UserError, unknown_name
from ttf_pipeline.market.calendar import Hub
from ttf_pipeline.market.curve import Curve
from ttf_pipeline.market.products import LENGTHS, Product, Tenor

PATH_COUNT = 4999
OUTLOOK_MONTHS = 18

_FARTHEST_MONTH = 24


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Equally likely paths of the curve, in EUR/MWh."""

    origin_date: date
    target_dates: tuple[date, ...]
    products: tuple[tuple[str, str], ...]
    """Each product's hub and name, as `("ttf", "2026-Q3")`."""
    last_prices: Floats
    prices: Floats
    """The simulated prices, as scenarios by target dates by products."""
    means: Floats
    """The mean prices, as target dates by products."""

    def of(self, product: str, hub: str = "ttf") -> Floats:
        """The prices of one product, in any spelling, as scenarios by target dates."""
        if (parsed := Product.parse(product, self.origin_date)) is None:
            raise unknown_name("product", f"{hub} {product}", map(" ".join, self.products))
        if (wanted := (hub.lower(), str(parsed))) not in self.products:
            raise UserError(
                f"{hub} {product} is {parsed}, which has expired or has no price on {self.origin_date}. "
                "`products` lists those that have scenarios."
            )
        return self.prices[:, :, self.products.index(wanted)]


def daily_paths(model: CurveModel) -> Scenarios:
    """The paths over the next ten trading days, which repeat the model's scenarios five times."""
    prices = {}
    for hub in _modelled_hubs(model):
        curve = model.curves[hub]
        changes = model.price_changes_on(hub)[:, :, np.arange(PATH_COUNT) % SCENARIO_COUNT]
        prices[hub] = curve.prices[-1, curve.last_nodes, None] + changes
    return _product_scenarios(model, model.curves.target_days_by_horizon[-1, 1:], prices)


def monthly_paths(model: CurveModel, months: int = OUTLOOK_MONTHS) -> Scenarios:
    """The paths to the end of each month with a trading day to come. After expiry a price stays."""
    curves, prices = model.curves, {}
    first = curves.target_days_by_horizon[-1, 1].astype("datetime64[M]")
    ends = (first + np.arange(1, months + 1)).astype("datetime64[D]") - np.timedelta64(1, "D")
    for hub in _modelled_hubs(model):
        curve = curves[hub]
        nodes = curve.last_nodes
        days = curves.trading_days_to(np.minimum(ends[:, None], curve.expiries[nodes]))
        row, slots = np.array([len(curves.days) - 1]), np.arange(len(nodes))[None]
        gross_returns = model.monthly_gross_returns(hub, row, slots, days[:, None], PATH_COUNT)
        prices[hub] = curve.prices[-1, nodes, None] * np.concatenate(gross_returns)
    return _product_scenarios(model, ends, prices)


def _modelled_hubs(model: CurveModel) -> list[Hub]:
    priced = (hub for hub, curve in model.curves.markets.items() if curve.nodes[-1, 0] >= 0)
    if hubs := [hub for hub in priced if model.is_ready(hub)[-1]]:
        return hubs
    raise MissingInputError(f"The curve needs {MIN_FRONT_RETURNS} daily changes of a contract that trades.")


def _product_scenarios(model: CurveModel, targets: Times, node_prices: dict[Hub, Floats]) -> Scenarios:
    """Price each product from its legs in `node_prices`, which are target dates by nodes by scenarios."""
    products, last_prices, paths = [], [], []
    for hub, prices in node_prices.items():
        curve = model.curves[hub]
        nodes, legs_of = curve.last_nodes, dict(_forecast_products(curve))
        weights = np.array([[legs.get(node, 0.0) for node in nodes] for legs in legs_of.values()])
        last = np.array([curve.price(product).value for product in legs_of])
        # A quoted product moves in proportion to its legs.
        weights *= (last / (weights @ curve.prices[-1, nodes]))[:, None]
        products += [(hub, str(product)) for product in legs_of]
        last_prices.append(last)
        paths.append(weights @ prices)
    joined = np.concatenate(paths, axis=1)
    return Scenarios(
        model.curves.origin,
        tuple(targets.tolist()),
        tuple(products),
        np.concatenate(last_prices),
        joined.transpose(2, 0, 1),
        joined.mean(axis=2),
    )


def _forecast_products(curve: Curve) -> Iterator[tuple[Product, dict[int, float]]]:
    """The priced months to M+24, each longer quoted product, and their strips, each with its legs."""
    farthest = Tenor("month", _FARTHEST_MONTH).on(curve.days[-1].item()).first
    priced = [product for product, price in zip(curve.products, curve.prices[-1], strict=False) if price > 0]
    near = [product for product in priced if product.kind != "month" or product.first <= farthest]
    candidates = {Product.containing(product.first, kind) for product in near for kind in LENGTHS}
    for product in sorted(candidates, key=lambda product: (LENGTHS[product.kind], product.first)):
        if (product.kind != "month" or product.first <= farthest) and (legs := curve.legs(product)):
            yield product, legs
