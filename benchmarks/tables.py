"""Scores, and tables of them in Markdown."""

import multiprocessing
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

SCORES = ["coverage", "width", "interval_score"]


def score(bounds, values, level: float = 0.9) -> pd.DataFrame:
    """One row a target. Written apart from the product's own scoring."""
    lower, upper, values = (np.asarray(each) for each in (bounds["lower"], bounds["upper"], values))
    miss = np.clip(lower - values, 0, None) + np.clip(values - upper, 0, None)
    columns = miss == 0, upper - lower, upper - lower + miss * 2 / (1 - level)
    return pd.DataFrame(dict(zip(SCORES, columns, strict=True)))


def cell(row) -> str:
    """An interval score with its coverage."""
    return f"{row['interval_score']:#.4g} ({row['coverage']:.3f})".replace(". ", " ")


def text(entry) -> str:
    """A table's entry; a number gets three digits."""
    if isinstance(entry, float):
        return f"{entry:,.0f}" if abs(entry) >= 100 else f"{entry:#.3g}"
    return f"{entry:,}" if isinstance(entry, int) else str(entry)


def show(title: str, rows: Iterable, columns: list[str]) -> None:
    """Print a table."""
    print(f"\n### {title}\n")
    for row in [columns, ["---"] * len(columns), *rows]:
        print(f"| {' | '.join(map(text, row))} |", flush=True)


def in_parallel(job: Callable, tasks: list[tuple]) -> pd.DataFrame:
    """The frames that a job returns for each task, joined."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(mp_context=context, initializer=_quiet) as pool:
        return pd.concat(pool.map(job, *zip(*tasks, strict=True)), ignore_index=True)


def _quiet() -> None:
    warnings.simplefilter("ignore")
    threadpool_limits(1)
