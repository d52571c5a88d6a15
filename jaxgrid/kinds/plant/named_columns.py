"""Find the columns of each table of one kind in the series table."""

import pandas as pd


def columns_by_path(
    series: pd.DataFrame, key: str, flow: str, common_column: str | None
) -> dict[str, pd.Series]:
    """One flow of each named table under `key`, or else of the single table, by path.

    Named tables have columns such as "diesel.big.kw". A single table has only `common_column`.
    """
    named = {
        name.removesuffix(f".{flow}"): series[name]
        for name in series
        if name.startswith(f"{key}.") and name.endswith(f".{flow}")
    }
    return named or {key: series[common_column]}
