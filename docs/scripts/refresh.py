"""Make the manual's printed results and pictures again: python docs/scripts/refresh.py [NAME ...]

NAME is a page without its ending, or "figures" or "qgis". The screenshots need Chromium, QGIS
and xvfb-run.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

SCRIPTS = Path(__file__).resolve().parent
ROOT, PICTURES = SCRIPTS.parents[1], SCRIPTS.parent / "pictures"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
# A page's example draws at the size that a user gets; this only sets how many pixels that is.
STYLE = "savefig.dpi: 100\nsavefig.bbox: tight\nbackend: Agg\n"
MOST_BYTES = 150_000  # A larger picture is cut to 256 colours.


def in_clean_folder(*commands: list, **environment: str) -> None:
    """Run commands beside a copy of the data, and keep those pictures that a page shows."""
    shown = "".join(page.read_text("utf-8") for page in PAGES)
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "data", Path(folder, "data"))
        Path(folder, "matplotlibrc").write_text(STYLE)
        for command in commands:
            own = {} if command[0] == sys.executable else environment
            subprocess.run(command, cwd=folder, env=os.environ | own, check=True)
        for path in Path(folder).glob("*.png"):
            if f"pictures/{path.name}" in shown:
                save_small(Image.open(path).convert("RGB"), PICTURES / path.name)


def save_small(picture: Image.Image, path: Path) -> None:
    picture.save(path, optimize=True)
    if path.stat().st_size > MOST_BYTES:
        picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def photograph_report() -> list:
    """The command that photographs the top of the tutorial's report."""
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--hide-scrollbars"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", "--window-size=980,680", "--log-level=3"]
    return ["chromium", *flags, "--screenshot=tutorial-report.png", "lead.html"]


def take_screenshots() -> None:
    plugin = [sys.executable, "-m", "geoconformal", "qgis-plugin", "geoconformal.zip"]
    screen = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1280x900x24"]
    qgis = ["qgis", "--nologo", "--noversioncheck", "--profiles-path", "profile"]
    # With this environment on the PATH, QGIS would take its Python for its own.
    in_clean_folder(plugin, [*screen, *qgis, "--code", SCRIPTS / "screenshots.py"], PATH=os.defpath)


if __name__ == "__main__":
    wanted = sys.argv[1:] or [*(page.stem for page in PAGES), "figures", "qgis"]
    for page in PAGES:
        if page.stem in wanted and "```" in page.read_text("utf-8"):
            after = [photograph_report()] if page.stem == "tutorial" else []
            in_clean_folder([sys.executable, SCRIPTS / "examples.py", page, page], *after)
    if "figures" in wanted:
        in_clean_folder([sys.executable, SCRIPTS / "figures.py"])
    if "qgis" in wanted:
        take_screenshots()
