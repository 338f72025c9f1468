"""Everything public has a NumPy-style docstring, whose example runs."""

import doctest
import inspect
import re
import shutil

import pytest
from fields import ROOT, allow
from matplotlib import pyplot

import geoconformal as gc

PUBLIC = {name: getattr(gc, name) for name in gc.__all__ if name != "__version__"}
PUBLIC |= {
    f"{owner}.{name}": member
    for owner, kind in PUBLIC.items()
    if inspect.isclass(kind)
    for name, member in inspect.getmembers(kind, inspect.isfunction)
    if name == "__call__" or not name.startswith("_")
    if member.__module__.startswith("geoconformal")
}


def section(name, title):
    found = re.search(
        rf"^{title}\n-+\n(.*?)(?=^\w+\n-+\n|\Z)", inspect.getdoc(PUBLIC[name]), re.S | re.M
    )
    return found[1] if found else ""


def is_called_by_users(thing):
    made_for_users = thing in (gc.Validation, gc.Plausibility)
    return not made_for_users and not (inspect.isclass(thing) and issubclass(thing, Exception))


@allow("unsupported")
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs_and_prints_what_it_shows(name):
    shutil.copytree(ROOT / "data", "data")
    example = doctest.DocTestParser().get_doctest(section(name, "Examples"), {}, name, None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    pyplot.close("all")
    assert (outcome.attempted > 1, outcome.failed) == (True, 0)


@pytest.mark.parametrize("name", [name for name in PUBLIC if is_called_by_users(PUBLIC[name])])
def test_parameters_and_results_are_described_and_typed(name):
    signature = inspect.signature(PUBLIC[name])
    headings = re.findall(r"^\**(\w[\w, ]*)", section(name, "Parameters"), re.M)
    described = {word for heading in headings for word in re.findall(r"\w+", heading)}
    assert described == signature.parameters.keys() - {"self"}
    assert inspect.isclass(PUBLIC[name]) or section(name, "Returns")
    assert not re.search(r"(: |-> |\| )'?(typing\.)?Any\b", str(signature).split("**")[0])
