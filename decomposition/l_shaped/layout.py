"""The split of a scenario's arrays into its recourse and its links to the first stage."""

from typing import NamedTuple

import numpy as np

from resilopt.decomposition.pool import Subproblem
from resilopt.decomposition.program import ROOT
from resilopt.solvers.resolvable import Indices
from resilopt.solvers.scaling import row_of_entries


class RecourseLayout(NamedTuple):
    """Where a scenario's recourse matrix W and technology matrix T lie in its arrays. Rows of T alone are left out."""

    rows: Indices
    columns: Indices
    w_entries: Indices
    w_columns: Indices
    w_lengths: Indices
    t_entries: Indices
    t_rows: Indices
    t_slots: Indices


def recourse_layout(subproblem: Subproblem) -> RecourseLayout:
    matrix, decisions = subproblem.arrays.matrix, subproblem.columns[ROOT]
    slot = np.full(matrix.shape[1], -1)
    slot[decisions] = subproblem.slots[ROOT]
    row_of, in_w = row_of_entries(matrix), slot[matrix.indices] < 0
    lengths = np.bincount(row_of[in_w], minlength=matrix.shape[0])
    in_t = ~in_w & (lengths > 0)[row_of]
    parts = (
        *(np.flatnonzero(lengths), np.flatnonzero(slot < 0)),
        *(np.flatnonzero(in_w), (np.cumsum(slot < 0) - 1)[matrix.indices[in_w]], lengths[lengths > 0]),
        *(np.flatnonzero(in_t), (np.cumsum(lengths > 0) - 1)[row_of[in_t]], slot[matrix.indices[in_t]]),
    )
    return RecourseLayout(*(part.astype(np.int32) for part in parts))
