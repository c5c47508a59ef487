"""The traffic of a cell in each row, in Mbit/s over all its UEs."""

import numpy as np
import pandas as pd


def offered(rows: pd.DataFrame) -> pd.DataFrame:
    """The columns `downlink` and `uplink`. Traffic of no stated direction counts as downlink."""
    rate = _offered_rate(rows)
    return _by_direction(rows, rate, rate)


def delivered(rows: pd.DataFrame) -> pd.DataFrame:
    """Like `offered`, from the goodput. The offered rate stands in where there is none."""
    mean = rows["goodput_mbps"].fillna(rows["rate_mbps"])
    both = rows["direction"] == "both"
    downlink, uplink = (rows[name].where(both).fillna(mean) for name in ("downlink_mbps", "uplink_mbps"))
    return _by_direction(rows, downlink, uplink)


def _by_direction(rows: pd.DataFrame, downlink: pd.Series, uplink: pd.Series) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "downlink": rows["ues"] * downlink.where(rows["direction"] != "uplink", 0.0),
            "uplink": rows["ues"] * uplink.where(rows["direction"].isin(["uplink", "both"]), 0.0),
        }
    )


def _offered_rate(rows: pd.DataFrame) -> pd.Series:
    """A row without a rate takes its goodput, or another row's rate within 10% of it, as noise is no new setting."""
    rates = rows["rate_mbps"].copy()
    known = rates.dropna().unique()
    missing = rates.isna() & rows["goodput_mbps"].notna()
    if missing.any() and len(known):
        goodput = rows["goodput_mbps"][missing].to_numpy()
        levels = pd.Index(np.sort(known))
        nearest = levels[levels.get_indexer(pd.Index(goodput), method="nearest")].to_numpy()
        rates[missing] = np.where(np.abs(nearest - goodput) <= 0.1 * nearest, nearest, goodput)
    return rates.fillna(rows["goodput_mbps"])
