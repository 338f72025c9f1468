"""Dropping the rows that cannot be used, and accounting for every row of the input."""

from dataclasses import replace
from typing import Any

import numpy as np

from geoconformal.common.arrays import Bools
from geoconformal.common.feedback import notify
from geoconformal.common.text import counted, listed
from geoconformal.errors import InputError
from geoconformal.geo.observations import Observations
from geoconformal.io.read.table.record import Table
from geoconformal.io.read.table.selection import format_entry


def usable_rows(rows: Observations, table: Table, unusable: dict[str, Bools]) -> Observations:
    """The rows that are complete. A warning and the summary say how many went, and why."""
    keep, dropped, label = np.ones(len(rows), bool), [], table.origin.label
    unplaced = _without_station(table)
    with_keys = []  # The reasons again, with the keys of stations that the fit does not use.
    axes = zip(rows.axis_columns, rows.along, strict=True)
    for reason, bad in (
        *unplaced.items(),
        ("a missing or empty location", ~np.isfinite(rows.x) | ~np.isfinite(rows.y)),
        *unusable.items(),
        ("a missing value", np.isnan(rows.values)),
        ("an infinite value", np.isinf(rows.values)),
        ("a missing covariate", np.isnan(rows.covariate_values).any(axis=0)),
        *((f"a missing {column.axis}", np.isnan(along)) for column, along in axes),
        ("a missing group", np.False_ if rows.groups is None else rows.groups < 0),
    ):
        if count := int(np.sum(bad & keep)):
            dropped.append(f"{count:,} with {reason}")
            with_keys.append(
                dropped[-1] + (f" ({_keys(table, bad)})" if reason in unplaced else "")
            )
        keep &= ~bad
    if not keep.any():
        why = f": {', '.join(with_keys)}" if dropped else ""
        raise InputError(f"There are no usable rows in {label}{why}.")
    if dropped:
        share = f"{np.sum(~keep):,} of {counted(len(keep), 'row')}"
        text, public = (
            f"Dropped {share} of {label}: {', '.join(e)}." for e in (with_keys, dropped)
        )
        notify("rows-dropped", text, public=None if public == text else public)
    account = table.account
    if dropped or table.left_out or account:
        total = len(keep) + sum(count for count, _ in table.left_out)
        parts = [f"{keep.sum():,} used", *(f"{n:,} {why}" for n, why in table.left_out), *dropped]
        account += (("rows", f"{total:,} in {label}: {', '.join(parts)}"),)
    stations = table.options.stations
    if stations is not None and table.station is not None:
        stations = stations._replace(used=np.unique(table.station[keep]))
    return replace(
        rows.take(keep), reading=rows.reading._replace(account=account, stations=stations)
    )


def _without_station(table: Table) -> dict[str, Bools]:
    """The rows that a join could not place, by the reason."""
    if table.station is None or (stations := table.options.stations) is None:
        return {}
    has_key = table.rows[stations.on[0]].notna().to_numpy()
    has_place = np.isfinite(stations.x + stations.y)[table.station]
    return {
        f"a key that {stations.label} does not list": (table.station < 0) & has_key,
        f"a key that {stations.label} has no place for": (table.station >= 0) & ~has_place,
    }


def _keys(table: Table, rows: Any) -> str:
    """The keys by which these rows were joined."""
    assert table.options.stations is not None
    return listed(map(format_entry, table.rows[table.options.stations.on[0]][rows].unique()), 20)
