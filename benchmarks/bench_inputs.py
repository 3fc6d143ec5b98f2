"""City networks from their own files through `resilopt plan`, and Stage I on correlated damage samples."""

import io
import sys
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

import resilopt as ro
from benchmarks.harness import isolated, print_table, shared_path, timed
from resilopt.cli.main import run

NETWORKS = {
    "Anaheim (TNTP)": "data/tntp/Anaheim/Anaheim_net.tntp",
    "Lima (GMNS)": "data/gmns/Lima",
    "Piedmont (OSMnx)": "data/osmnx/mynetwork.graphml",
}
# Hazus's class HWB12: a conventionally designed bridge of simply supported steel spans.
CURVE = pd.DataFrame(
    [["steel", 0.25, 0.35, 0.45, 0.7, 0.6]],
    columns=["fragility", "slight", "moderate", "extensive", "complete", "dispersion"],
)


def with_seeded_bridges(case: ro.Case, count: int) -> ro.Case:
    """Bridges on random links that are no zone's connectors, shaken at random, and three random hospitals.

    The only way into a district is likelier to get one, so that Stage II has work to do.
    """
    random, tables = np.random.default_rng(0), case.tables
    nodes, links = tables["nodes"], tables["links"]
    junctions = nodes["node"][nodes["zone"] != "yes"] if "zone" in nodes else nodes["node"]
    roads = links[links["from"].isin(junctions) & links["to"].isin(junctions)]
    only_ways = set(map(frozenset, nx.bridges(nx.Graph(zip(links["from"], links["to"], strict=True)))))
    weight = np.array([5.0 if frozenset(ends) in only_ways else 1.0 for ends in roads[["from", "to"]].to_numpy()])
    bridges = pd.DataFrame(
        {
            "bridge": [f"B{number + 1}" for number in range(count)],
            "link": random.choice(roads["link"], count, replace=False, p=weight / weight.sum()),
            "retrofit_cost": 1000 * random.integers(30, 300, count),
            "shaking": random.uniform(0.15, 0.55, count).round(3),
        }
    )
    hospitals = nodes["node"].isin(random.choice(junctions, 3, replace=False))
    seeded = case.with_tables(bridges=bridges, nodes=nodes.assign(emergency=hospitals))
    return ro.apply_hazard(seeded, shaking="shaking", fragility=CURVE)


def plan(folder: Path, flags: list[str]) -> dict[str, str]:
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as errors:
        status = run(["plan", str(folder / "case"), "--out", str(folder / "out"), *flags])
    if status:
        raise RuntimeError(errors.getvalue())
    stages = {"Stage I": "retrofit", "Stage II": "emergency", "Stage III": "recovery"}
    return {title: _outcome(ro.load_result(folder / "out" / stage)) for title, stage in stages.items()}


def _outcome(result: ro.Result) -> str:
    return f"{result.seconds:.0f} s, " + ("no bound" if result.gap is None else f"gap {result.gap:.2%}")


def city_rows(quick: bool) -> Iterator[dict[str, Any]]:
    for name, source in list(NETWORKS.items())[2 * quick :]:
        imported = timed(ro.import_case, shared_path(source), count=20 if quick else "auto")
        case = with_seeded_bridges(imported.value, 8 if quick else 60)
        with tempfile.TemporaryDirectory() as folder:
            case.save(Path(folder) / "case")
            planned = isolated(plan, Path(folder), ["--time-limit", "6"] if quick else [])
        tables = case.tables
        counted = tables["nodes"].get("counted", pd.Series("yes", index=tables["nodes"].index))
        yield {
            "network": name,
            "nodes (counted)": f"{len(counted):,} ({(counted == 'yes').sum():,})",
            "links": len(tables["links"]),
            "bridges": len(tables["bridges"]),
            "import, s": imported.seconds,
            **planned.value,
            "plan, s": planned.seconds,
            "MB": planned.megabytes,
        }


def sample_rows(quick: bool) -> Iterator[dict[str, Any]]:
    """Both plans see the same reliabilities: only the correlation differs."""
    case = ro.import_case(shared_path("cases/shelby-county"), count=12 if quick else "all")
    case = ro.apply_hazard(case, matrix=shared_path("data/shelby/Component_Damage_Statuses.csv"), keep_damage=True)
    total = case.tables["bridges"]["retrofit_cost"].astype(float).sum()
    for share in (0.25,) if quick else (0.05, 0.1, 0.25, 0.5):
        independent = ro.Retrofit(case, budget=share * total, draws=0).solve()
        on_samples = ro.Retrofit(case, budget=share * total, draws=0, failures="samples")
        correlated = on_samples.solve()
        first, second = (_retrofitted(result) for result in (independent, correlated))
        yield {
            "budget, of all retrofits": f"{share:.0%}",
            "bridges, independent": len(first),
            "bridges, samples": len(second),
            "dropped / added": f"{len(first - second)} / {len(second - first)}",
            "RIPW that independence promises": independent.objective,
            "that plan on the samples": on_samples.evaluate(independent).objective,
            "best plan on the samples": correlated.objective,
            "solve on samples": _outcome(correlated),
        }


def _retrofitted(result: ro.Result) -> set[str]:
    bridges = result.tables["bridges"]
    return set(bridges["bridge"][bridges["retrofit"]])


def main(quick: bool) -> None:
    print_table("City networks with seeded bridges, through `resilopt plan`", city_rows(quick))
    print_table("Stage I on Shelby County's 1,000 damage samples", sample_rows(quick))


if __name__ == "__main__":
    main("--quick" in sys.argv)
