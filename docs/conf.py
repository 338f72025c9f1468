"""Sphinx's settings. From the clone's root: sphinx-build --fail-on-warning docs build/manual"""

from geoconformal import __version__

project, release = "geoconformal", __version__
copyright = "The geoconformal developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
html_theme, html_title = "furo", "geoconformal"
html_static_path, html_css_files = ["static"], ["manual.css"]

myst_heading_anchors = 3
smartquotes = False  # They would turn a flag's two hyphens into a dash.
default_role = "code"
# The docstrings give each type in words, which read better than the annotations.
autodoc_typehints, autodoc_member_order = "none", "bysource"
napoleon_use_rtype, napoleon_use_ivar, napoleon_use_param = False, True, False


def link_to_results(_app: object, _name: str, source: list[str]) -> None:
    """The benchmarks' tables and the changelog are no pages of the site, so offer them as files."""
    for start in ("../benchmarks/", "../CHANGELOG"):
        source[0] = source[0].replace(f"]({start}", f"](path:{start}")


def link_from_readme(_app: object, _path: object, _page: str, source: list[str]) -> None:
    source[0] = source[0].replace("](CHANGELOG", "](path:../CHANGELOG")


def setup(app) -> None:
    app.connect("include-read", link_from_readme)
    app.connect("source-read", link_to_results)
