"""Dropping the rows that cannot be used, and accounting for every row of the input."""

from dataclasses import replace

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
    axes = zip(rows.axis_columns, rows.along, strict=True)
    for reason, bad in (
        *_without_station(table).items(),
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
        keep &= ~bad
    if not keep.any():
        why = f": {', '.join(dropped)}" if dropped else ""
        raise InputError(f"There are no usable rows in {label}{why}.")
    if dropped:
        share = f"{np.sum(~keep):,} of {counted(len(keep), 'row')}"
        notify("rows-dropped", f"Dropped {share} of {label}: {', '.join(dropped)}.")
    account = table.account
    if dropped or table.left_out or account:
        total = len(keep) + sum(count for count, _ in table.left_out)
        parts = [f"{keep.sum():,} used", *(f"{n:,} {why}" for n, why in table.left_out), *dropped]
        account += (("rows", f"{total:,} in {label}: {', '.join(parts)}"),)
    return replace(rows.take(keep), reading=rows.reading._replace(account=account))


def _without_station(table: Table) -> dict[str, Bools]:
    """The rows that a join could not place, under a reason that names their keys."""
    if table.station is None or (stations := table.options.stations) is None:
        return {}
    keys, found = table.rows[stations.on[0]], {}
    unlisted = (table.station < 0) & keys.notna().to_numpy()
    unplaced = (table.station >= 0) & ~np.isfinite(stations.x + stations.y)[table.station]
    for rows, problem in ((unlisted, "does not list"), (unplaced, "has no place for")):
        if rows.any():
            names = listed(map(format_entry, keys[rows].unique()), 20)
            found[f"a key that {stations.label} {problem} ({names})"] = rows
    return found
