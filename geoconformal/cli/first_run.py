"""Starting a second process to share the compiling. This imports little, so it starts early."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from geoconformal.common.threads import thread_count
from geoconformal.compiled.jit import is_yet_to_be_cached
from geoconformal.neighbors import search

_PROGRAM = "geoconformal.intervals.precompile"


@contextmanager
def compiling_alongside() -> Iterator[None]:
    """Run the second process, if the cache is empty and there is a core to spare."""
    if thread_count(None) == 1 or not is_yet_to_be_cached(search):
        yield
        return
    # It imports from where this process does, and not from the current folder.
    command, silent = [sys.executable, "-P", "-m", _PROGRAM], subprocess.DEVNULL
    paths = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen(command, env=paths, stdin=silent, stdout=silent, stderr=silent) as other:
        try:
            yield
        finally:
            other.kill()
