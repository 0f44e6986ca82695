"""The table of what stock-outs lost."""

import polars as pl

from choicekit.decisions.stock_outs import StockOuts


def stock_outs_frame(lost: StockOuts) -> pl.DataFrame:
    """The greatest lost demand comes first."""
    columns = {
        "sales": lost.sales,
        "missing_share": lost.missing.round(6),
        "lost_demand": lost.demand.round(1),
        "lost_sales": lost.customers.round(1),
        "lost_sales_low": lost.low.round(1),
        "lost_sales_high": lost.high.round(1),
        "demand_revenue": lost.demand_revenue.round(2),
        "lost_revenue": lost.revenue.round(2),
    }
    frame = pl.DataFrame({"item": lost.items, **columns}).with_columns(pl.col(columns).fill_nan(None))
    return frame.sort("lost_demand", descending=True, maintain_order=True)
