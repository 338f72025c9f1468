"""Reading a GeoPackage from a folder in which nothing can be written."""

import os
import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from fields import quick, wells

import geoconformal as gc

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions"),
    pytest.mark.filterwarnings("ignore:.*WAL-enabled database"),  # GDAL's, in some versions
]
NOBODY = 65534


@contextmanager
def read_only_copy(*names):
    """A folder with these files, used as someone whom permissions bind. They do not bind root."""
    with tempfile.TemporaryDirectory(suffix=" 100% #é") as folder:
        for name in names:
            Path(shutil.copy(name, folder)).chmod(0o444)
        Path(folder).chmod(0o555)
        user = os.geteuid()
        os.seteuid(user or NOBODY)
        try:
            yield Path(folder)
        finally:
            os.seteuid(user)


def test_one_that_was_left_in_wal_mode_is_read():
    wells().to_file("wells.gpkg")
    with closing(sqlite3.connect("wells.gpkg")) as database:
        database.execute("PRAGMA journal_mode = wal")
    expected = quick("wells.gpkg", "zinc").summary()  # This also imports what is needed.
    with read_only_copy("wells.gpkg") as folder:
        assert quick(folder / "wells.gpkg", "zinc").summary() == expected


def test_edits_that_are_still_in_its_log_are_not_passed_over():
    wells().to_file("wells.gpkg")
    quick("wells.gpkg", "zinc")
    with closing(sqlite3.connect("wells.gpkg", isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = wal")
        database.execute("DELETE FROM wells WHERE fid > 100")
        with (
            read_only_copy("wells.gpkg", "wells.gpkg-wal") as folder,
            pytest.raises(gc.InputError, match=r"has edits in wells\.gpkg-wal"),
        ):
            quick(folder / "wells.gpkg", "zinc")
