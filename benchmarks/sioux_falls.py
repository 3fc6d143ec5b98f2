"""The relief study on Sioux Falls. The paper does not list its ten pairs, so these were chosen here."""

from pathlib import Path

import numpy as np
import pandas as pd

import resilopt as ro

# Links 16, 25, 28, 39 and 41 of the network file.
PAPER_BRIDGES = {"A": "6-8", "B": "9-10", "C": "10-15", "D": "13-24", "E": "14-15"}
PAIRS = [(1, 10), (2, 10), (13, 10), (20, 10), (7, 10), (13, 20), (24, 16), (3, 16), (14, 19), (6, 22)]


def relief_case(network_file: Path, bridges: int = 5) -> ro.Case:
    """The paper's five bridges, and further ones on seeded roads."""
    case, random = ro.load_case(network_file), np.random.default_rng(0)
    links, more = case.tables["links"], bridges - len(PAPER_BRIDGES)
    roads = links["link"][links["from"].astype(int) < links["to"].astype(int)]
    others = random.permutation(roads[~roads.isin(PAPER_BRIDGES.values())])[:more]
    table = {
        "bridge": [*PAPER_BRIDGES, *(f"X{number}" for number in range(more))],
        "link": [*PAPER_BRIDGES.values(), *others],
        "reliability": [0.7, 0.6, 0.5, 0.4, 0.6, *random.choice([0.6, 0.7, 0.8], more)],
        "retrofitted_reliability": 0.9,
        "retrofit_cost": [10, 20, 30, 20, 10, *random.choice([10, 20, 30], more)],
    }
    return case.with_tables(
        bridges=pd.DataFrame(table), relief_pairs=pd.DataFrame(PAIRS, columns=["origin", "destination"])
    )
