"""How far a plan's cost and RIPW may stray from their means."""

import numpy as np
import pandas as pd

from resilopt.data.network import Flags
from resilopt.models.retrofit.inputs import RetrofitInputs


def spread(inputs: RetrofitInputs, chosen: Flags) -> pd.DataFrame:
    """Costs and present reliabilities are normal with the given `cov`, cut off at their limits.

    With damage samples, RIPW's spread is that over the samples instead.
    """
    settings = inputs.settings
    random = np.random.default_rng(settings.seed)
    cost_factor, reliability_factor = random.normal(1, settings.cov, (2, settings.draws, len(chosen))).clip(min=0)
    if inputs.failed is None:
        levels = np.where(chosen, inputs.high, (inputs.low * reliability_factor).clip(max=1))
    else:
        levels = np.where(inputs.failed, inputs.levels(chosen), 1.0)
    draws = {"cost": cost_factor @ (inputs.cost * chosen), "ripw": np.array([inputs.ripw.value(row) for row in levels])}
    rows = [(name, values.mean(), values.std(), *np.percentile(values, [5, 50, 95])) for name, values in draws.items()]
    return pd.DataFrame(rows, columns=["figure", "mean", "standard_deviation", "p05", "median", "p95"])
