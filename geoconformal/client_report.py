"""`write_report`, which answers a client's questions on one page."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from geoconformal.aliases import (
    AxisValue,
    CovariatesLike,
    LayerLike,
    MaskLike,
    PeriodLike,
    ZonesLike,
)
from geoconformal.answers import Answers
from geoconformal.common.colours import class_colours, status_colours
from geoconformal.common.feedback import recording
from geoconformal.errors import Notice, for_clients
from geoconformal.fitting.describe import describe
from geoconformal.geo.crs import is_on_earth
from geoconformal.model import ConformalKriging, fitted_state
from geoconformal.options import ONE_LIMIT, REQUESTS, documented
from geoconformal.plots.view import LIKELIEST, View, read_zones_view
from geoconformal.read.inputs import input_files, noting_inputs
from geoconformal.read.paths import PathLike
from geoconformal.read.stacks import Band, by_name
from geoconformal.reports import wording
from geoconformal.reports.explorer import ROOM, colour_ends
from geoconformal.reports.names import missed_layer
from geoconformal.reports.page import page_path, render
from geoconformal.reports.pictures import (
    map_picture,
    missed_picture,
    model_pictures,
    points_on_top,
    zones_on_top,
)
from geoconformal.reports.tables import client_tables, tables_of_test
from geoconformal.validation.folds import MAP_FARTHER
from geoconformal.validation.record import judge
from geoconformal.validation_result import validation_record
from geoconformal.write.geopackage import check_layer_name
from geoconformal.write.points import remove_output, write_points
from geoconformal.write.staging import draft_of, output_path, publishing

# How the name of each file beside the page ends.
_FILES = {
    "map": "-map.tif",
    "counts": "-counts.tif",
    "outlines": "-outlines.gpkg",
    "zones": "-zones.gpkg",
    "sites": "-next-sites.gpkg",
    "gps": "-next-sites.gpx",
    "missed": "-missed.gpkg",
}


@documented(REQUESTS, **ONE_LIMIT)
def write_report(
    model: ConformalKriging,
    path: PathLike,
    *,
    exceeds: float | None = None,
    below: float | None = None,
    title: str | None = None,
    zones: ZonesLike | None = None,
    zone_names: str | None = None,
    period: PeriodLike | None = None,
    count_over: float | None = None,
    total: bool = False,
    next_sites: int = 10,
    level: float = 0.9,
    mask: MaskLike | None = None,
    resolution: float | None = None,
    covariates: CovariatesLike | None = None,
    time: AxisValue | None = None,
    z: LayerLike | None = None,
    overwrite: bool = False,
) -> Path:
    """Write one page that answers a client's questions, with its maps and layers beside it.

    It says what is there, where and how much is past the limit, where to sample next, and whether
    the intervals held, and has a zoomable map. All its files appear together or none do, and they
    hold only what the job used.

    Parameters
    ----------
    model : ConformalKriging
        A fitted model.
    path : str or path
        The page. The other files start with its name, as report-map.tif does.
    count_over : float, optional
        With a `period`, the limit for a single step, such as a day. By default it is the limit.
    mask : polygons, optional
        The area to report on. By default it is the zones, or else the observations' outline.

    Returns
    -------
    pathlib.Path
        The path.

    Examples
    --------
    >>> import geoconformal as gc
    >>> model = gc.ConformalKriging().fit("data/wells.geojson", "zinc")
    >>> gc.write_report(model, "zinc.html", exceeds=55, resolution=10).name
    'zinc.html'
    """
    answers = Answers.of(model, fitted := fitted_state(model), locals())
    with noting_inputs() as read:
        sources = [e.source if isinstance(e, Band) else e for e in by_name(covariates)[0].values()]
    inputs = (*fitted.inputs, *read, *input_files(zones, mask, *sources))
    target = page_path(path, overwrite, inputs)
    files = {
        key: output_path(target.with_name(target.stem + end), overwrite, inputs)
        for key, end in _FILES.items()
    }
    check_layer_name(None, files["missed"])
    with publishing(overwrite), recording() as notices:
        _write_page(target, title, answers, _write_files(answers, files), notices)
    return Path(path)


def _write_files(answers: Answers, files: dict[str, Path]) -> dict[str, Path]:
    """Write the maps and the layers that there are, and return those. Remove any others."""
    found, check = answers.findings, answers.check
    layers = {
        "outlines": found.outlines,
        "zones": None if found.zones is None else found.zones.sort_index(),
        "sites": found.sites,
        "gps": found.sites if found.sites is not None and is_on_earth(found.sites.crs) else None,
        "missed": missed_layer(check.uncovered, validation_record(check).observations),
    }
    written = answers.write_maps(files)
    for key, frame in layers.items():
        if frame is not None:
            written[key] = write_points(frame, files[key], overwrite=True)
    for key in files.keys() - written.keys():
        remove_output(files[key])
    return written


def _write_page(
    target: Path,
    title: str | None,
    answers: Answers,
    written: dict[str, Path],
    notices: list[Notice],
) -> None:
    found, limit = answers.findings, answers.limit
    record, description = validation_record(answers.check), describe(answers.own)
    views = answers.views({key: draft_of(path) for key, path in written.items()})
    bound = "lower" if limit and limit.side < 0 else "upper"
    figures = _maps(answers, views, bound) | model_pictures(record, description)
    figures["missed"] = missed_picture(record, views["width"])
    notes = for_clients([*answers.fitted.notices, *notices, *record.notices])
    verdict = judge(record)
    subject = views["width"].name
    subject = subject[:1].upper() + subject[1:] if subject.split()[0].islower() else subject
    heading = f"{subject}: where is it {found.past()}?" if limit else f"{subject}: what is there?"
    render(
        target,
        "client.html",
        title=heading if title is None else title,
        subtitle="" if title is None else subject,
        data=found.data,
        limit=limit,
        daily=found.past(found.daily),
        bound=bound,
        summary=wording.summarise(found, verdict),
        statuses=wording.statuses(found),
        reconciled=wording.reconciled(found),
        tables=client_tables(found) | tables_of_test(record),
        figures=figures,
        explorer=answers.explorer(views, ROOM - sum(map(len, figures.values()))),
        class_colours=class_colours(found.data.classes),
        status_colours=status_colours(limit.sides[0] if limit else None),
        files={key: each.name for key, each in written.items()},
        record=record,
        verdict=verdict,
        is_farther=any(each.code == MAP_FARTHER for each in notes),
        settings=description.topics,
        notes=list(dict.fromkeys(map(str, notes))),
    )


def _maps(answers: Answers, views: dict[str, View], bound: str) -> dict[str, str]:
    found, about = answers.findings, answers.about
    borders, names = (zones_on_top(found.zones, with_names) for with_names in (False, True))
    samples = points_on_top(found.measured[["geometry"]])

    def draw(key: str, *on_top: Callable[..., None], title: str = "") -> str:
        says_limit = key == "status" or key.startswith("count_")
        return map_picture(
            views[key], about * (not says_limit), colour_ends(views, key), *on_top, title=title
        )

    figures = {"prediction": draw("prediction", borders, samples)}
    figures["doubt"] = draw(LIKELIEST if found.data.classes else bound, names)
    if found.outlines is not None:
        past = points_on_top(found.measured[found.measured["is_past"]][["geometry"]])
        figures["outlines"] = draw(
            "status", names, past, title=f"{views['status'].title}; dots are samples past the limit"
        )
    if found.sites is not None:
        title = f"Next sites to settle where {views['width'].name} is {found.past()}"
        figures["sites"] = draw("status", borders, points_on_top(found.sites), title=title)
    if found.zones is not None and (means := read_zones_view(found.zones, "prediction")):
        ends = colour_ends(views, "prediction")
        title = (
            f"{'Commonest class' if found.data.classes else 'Average'} of {views['width'].name} "
            "in each zone"
        )
        figures["zones"] = map_picture(means, about, ends, names, title=title)
    if found.daily:
        figures["counts"] = draw("count_prediction", borders, samples)
        figures["most"] = draw("count_upper", borders)
    return figures
