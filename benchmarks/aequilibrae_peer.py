"""Assigns with AequilibraE's bi-conjugate Frank-Wolfe on one core. It runs alone, in any Python that has AequilibraE.

Arguments: a folder with links.csv, demand.csv and zones.csv, and the relative gap. It writes peer.json there.
"""

import json
import sys
import time
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd


def prepared(folder: Path, gap: float) -> Any:
    paths, matrices = import_module("aequilibrae.paths"), import_module("aequilibrae.matrix")
    links, demand, zones = (pd.read_csv(folder / f"{name}.csv") for name in ("links", "demand", "zones"))
    graph = paths.Graph()
    # It refuses a power below 1. Those links have b = 0, so their power does not matter.
    graph.network = links.assign(link_id=links.index + 1, direction=1, power=links["power"].where(links["b"] > 0, 1.0))
    graph.prepare_graph(zones["node"].to_numpy(np.int64))
    graph.set_graph("free_flow_time")
    graph.set_blocked_centroid_flows(True)
    matrix = matrices.AequilibraeMatrix()
    matrix.create_empty(zones=len(zones), matrix_names=["trips"], memory_only=True)
    matrix.index[:] = zones["node"]
    table = demand.pivot_table(index="origin", columns="destination", values="demand")
    matrix.matrices[:, :, 0] = table.reindex(index=zones["node"], columns=zones["node"]).fillna(0)
    matrix.computational_view(["trips"])
    assignment = paths.TrafficAssignment()
    assignment.set_classes([paths.TrafficClass("car", graph, matrix)])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("free_flow_time")
    assignment.max_iter, assignment.rgap_target = 5000, gap
    assignment.set_algorithm("bfw")
    assignment.set_cores(1)
    return assignment


def main(folder: Path, gap: float) -> None:
    seconds = []
    for _ in range(2):
        assignment = prepared(folder, gap)
        started = time.perf_counter()
        assignment.execute(log_specification=False)
        seconds.append(time.perf_counter() - started)
    flows = assignment.results().sort_index()
    record = {
        "version": version("aequilibrae"),
        "seconds": min(seconds),
        "relative_gap": float(assignment.assignment.rgap),
        "total_travel_time": float((flows["PCE_AB"] * flows["Congested_Time_AB"]).sum()),
    }
    (folder / "peer.json").write_text(json.dumps(record))


if __name__ == "__main__":
    main(Path(sys.argv[1]), float(sys.argv[2]))
