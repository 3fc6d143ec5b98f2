"""One self-contained HTML page for one result or several."""

from base64 import b64encode
from collections.abc import Sequence
from functools import cache
from hashlib import sha256
from importlib.resources import files
from typing import Any, NamedTuple

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from resilopt.plots.style import house_style, render
from resilopt.report.interactive import InteractiveMaps
from resilopt.solvers import Result
from resilopt.solvers.result import plain
from resilopt.views import words
from resilopt.views.view import view_of

_MOST_ROWS = 200
_MOST_OPEN_ROWS = 1000
_TABLE_SCRIPT = ("resilopt.report", "templates/tables.js")
_MAP_SCRIPTS = (("plotly", "package_data/plotly.min.js"), ("resilopt.report", "templates/map.js"))


class _Script(NamedTuple):
    """The page's content security policy lets only scripts with these digests run."""

    source: str
    digest: str


def report_page(results: Sequence[Result], remarks: Sequence[str] = ()) -> str:
    """The decisions first, then each result's figures and tables."""
    maps = InteractiveMaps()
    sections = [_section(result) | _details(result, maps) for result in results]
    if {"investment", "retrofit"} <= {result.problem for result in results}:
        rival = next(section for section in sections if section["result"].problem == "retrofit")
        rival["title"] = "For comparison only: the retrofits that keep most routes open"
    scripts = [_script(*place) for place in (_TABLE_SCRIPT, *(_MAP_SCRIPTS if maps.maps else ()))]
    return (
        _templates()
        .get_template("report.html")
        .render(
            name=results[0].case,
            first=results[0],
            sections=sections,
            remarks=remarks,
            scripts=scripts,
            map_data={"maps": maps.maps, "lists": maps.lists},
        )
    )


def study_page(name: str, problem: str, table: pd.DataFrame, figures: Sequence[tuple[Figure, str]]) -> str:
    drawn = [(_data_address(figure), caption, None) for figure, caption in figures]
    shown = _table("study", table, "Every combination")
    return (
        _templates()
        .get_template("study.html")
        .render(name=name, problem=problem, figures=drawn, table=shown, scripts=[_script(*_TABLE_SCRIPT)])
    )


def notebook_view(result: Result) -> str:
    return _templates().get_template("notebook.html").render(section=_section(result))


def _section(result: Result) -> dict[str, Any]:
    view = view_of(result)
    return {
        "result": result,
        "title": view.title,
        "objective": view.objective_label(result),
        "sentences": view.sentences(result),
        "headline": view.headline_of(result),
        "assurance": f"{view.aim(result)} {words.assurance(result)}",
    }


def _details(result: Result, maps: InteractiveMaps) -> dict[str, Any]:
    view = view_of(result)
    with house_style():
        drawn = [(plot.draw(result), plot) for plot in view.plots.values() if result.objective is not None]
    names = [name for name in dict.fromkeys((*view.tables, *result.tables)) if name in result.tables]
    return {
        "figures": [_figure(result, figure, plot.caption_of(result), maps) for figure, plot in drawn if figure],
        "tables": [_table(name, view.shown_table(result, name), view.tables.get(name)) for name in names],
        "facts": {
            "Key figures": {view.header(result, key): value for key, value in plain(result.summary).items()},
            "Settings": {view.header(result, key): value for key, value in plain(result.settings).items()},
            "Versions": result.versions,
        },
        "reading": result.reading,
    }


def _figure(result: Result, figure: Figure, caption: str, maps: InteractiveMaps) -> tuple[str, str, object]:
    """The picture serves print, and readers without scripts. On screen, a map's interactive twin replaces it."""
    drawing = getattr(figure, "network_map", None)
    return _data_address(figure), caption, drawing and maps.add(result, drawing)


def _table(name: str, table: pd.DataFrame, caption: str | None) -> dict[str, Any]:
    return {
        "name": name,
        "caption": caption,
        "columns": list(table.columns),
        "numeric": [kind.kind in "iuf" for kind in table.dtypes],
        "rows": table.head(_MOST_OPEN_ROWS if caption else _MOST_ROWS).astype(object).to_numpy().tolist(),
        "total": len(table),
    }


def _data_address(figure: Figure) -> str:
    """As an image, an SVG can run no script and share no ids with the page."""
    return f"data:image/svg+xml;base64,{b64encode(render(figure, 'svg')).decode()}"


@cache
def _script(package: str, path: str) -> _Script:
    source = files(package).joinpath(path).read_text(encoding="utf-8")
    return _Script(source, f"sha256-{b64encode(sha256(source.encode()).digest()).decode()}")


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("resilopt.report"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters |= {"cell": words.cell, "percent": words.percent}
    return templates
