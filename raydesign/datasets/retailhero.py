"""Engineer RetailHero's features from its raw purchase lines, a batch at a time."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from raydesign.core.errors import RaydesignError
from raydesign.tables.table import Table, open_table

_PER_TRANSACTION = (
    "purchase_sum",
    "regular_points_received",
    "express_points_received",
    "regular_points_spent",
    "express_points_spent",
)
_PER_LINE = ("product_quantity", "trn_sum_from_red")
_KEYS = ("client_id", "transaction_id", "store_id")
_RECENT_DAYS = 30


def _frame(table: Table, texts: tuple[str, ...]) -> pd.DataFrame:
    columns = [table.resolve(name) for name in texts]
    return pa.concat_tables(batch for batch, _ in table.batches(columns)).to_pandas()


def _transactions(purchases: Table, clients: pd.Index) -> pd.DataFrame:
    """A row per transaction of these clients. Its totals repeat on each of its lines, which may
    lie in different batches."""
    numeric = (*_PER_TRANSACTION, *_PER_LINE)
    how = dict.fromkeys([*_PER_TRANSACTION, "store", "day"], "first")
    how |= dict.fromkeys([*_PER_LINE, "lines"], "sum")
    columns = [purchases.resolve(name) for name in (*_KEYS, "transaction_datetime", *numeric)]
    parts = []
    for batch, numbers in purchases.batches(columns):
        column = {name: purchases.column(batch, numbers, name) for name in columns}
        client, transaction, store = (column[name].values.to_pandas() for name in _KEYS)
        moment = pd.to_datetime(column["transaction_datetime"].values.to_pandas(), format="ISO8601")
        lines = pd.DataFrame(
            {
                "client": clients.get_indexer(client).astype(np.int32),
                "transaction": pd.util.hash_pandas_object(transaction, index=False),
                "store": pd.util.hash_pandas_object(store, index=False),
                "day": (moment - pd.Timestamp(0)).dt.days.astype(np.float32),
                "lines": np.float32(1),
                **{name: column[name].numbers().astype(np.float32) for name in numeric},
            }
        )
        parts.append(lines[lines.client >= 0].groupby(["client", "transaction"]).agg(how))
    if not parts:
        raise RaydesignError(f"{purchases.name} has no rows.")
    return pd.concat(parts).groupby(level=[0, 1]).agg(how).reset_index()


def engineer(trial_file: Path, clients_file: Path, purchases_file: Path) -> pa.Table:
    """The trial's arm and outcome, and 23 features. A client without purchases has counts of 0."""
    trial = _frame(open_table(trial_file), ("client_id", "treatment_flg", "target"))
    known = ("client_id", "age", "gender", "first_issue_date", "first_redeem_date")
    clients = _frame(open_table(clients_file), known).drop_duplicates("client_id")
    trial = trial.merge(clients, on="client_id", how="left")
    bought = _transactions(open_table(purchases_file), pd.Index(trial.pop("client_id")))
    end, by_client = bought.day.max(), bought.groupby("client")
    recent = bought[bought.day > end - _RECENT_DAYS].groupby("client")
    totals = by_client[[*_PER_TRANSACTION, *_PER_LINE, "lines"]].sum()
    totals["transactions"] = by_client.size()
    totals["stores"] = by_client.store.nunique()
    totals["shopping_days"] = by_client.day.nunique()
    totals["recent_transactions"] = recent.size()
    totals["recent_purchase_sum"] = recent.purchase_sum.sum()
    trial = trial.join(totals.reindex(trial.index).fillna(0))
    trial["mean_purchase"] = by_client.purchase_sum.mean()
    trial["largest_purchase"] = by_client.purchase_sum.max()
    trial["lines_per_transaction"] = by_client.lines.mean()
    trial["days_since_first_purchase"] = end - by_client.day.min()
    trial["days_since_last_purchase"] = end - by_client.day.max()
    for event in ("issue", "redeem"):
        moment = pd.to_datetime(trial.pop(f"first_{event}_date"), format="ISO8601", errors="coerce")
        trial[f"days_since_first_{event}"] = end - (moment - pd.Timestamp(0)).dt.days
    trial["days_to_redeem"] = trial.days_since_first_issue - trial.days_since_first_redeem
    # A first redemption after the purchase history ends may follow the treatment.
    later = trial.days_since_first_redeem < 0
    trial.loc[later, ["days_since_first_redeem", "days_to_redeem"]] = np.nan
    trial["age"] = pd.to_numeric(trial.age, errors="coerce").where(lambda age: age.between(10, 110))
    return pa.Table.from_pandas(trial, preserve_index=False)
