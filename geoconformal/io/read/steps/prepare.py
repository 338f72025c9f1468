"""The order of the steps that leave a table with one row for each observation."""

from geoconformal.io.read.spreadsheet.summaries import without_summary
from geoconformal.io.read.steps.join import join
from geoconformal.io.read.steps.reshape import dates_into_rows
from geoconformal.io.read.steps.select import select
from geoconformal.io.read.steps.split import results_part
from geoconformal.io.read.table.record import Table


def prepare(table: Table) -> Table:
    """The chosen rows of observations or of a hold-out, each joined to its station if need be."""
    if table.origin.lines is None and not table.has_geometry:  # A file's reader has done this.
        table = without_summary(table)
    return select(dates_into_rows(join(results_part(table))))
