"""The heuristic choices of the L-shaped methods. They change the speed, never the answer."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LShapedTuning:
    """Chosen on farmer, 20term, ssn and storm with samples of 100 to 1,000, and on the small SMPS sets."""

    # Scenario LPs
    bundle_size: int = 3000  # rows and columns of the scenarios that are solved as one LP
    kept_size: int = 100_000  # rows and columns that keep a solver of their own; the rest share, or reload
    least_simplex_scenarios: int = 50  # with fewer, or with under `least_simplex_size` rows and columns in all,
    least_simplex_size: int = 20_000  # loading the compiled dual simplex costs more than it saves
    most_simplex_rows: int = 1000  # its inverse is dense
    simplex_failures: float = 0.1  # share of the feasible scenarios that it may leave to HiGHS before it is dropped
    wait_and_see_solves: int = 12  # scenarios solved with a free first stage, for a first guess and a scale
    # Master
    groups: int = 16  # estimates in the master under cuts="auto"
    idle_solves: int = 20  # a row unused for so long goes back to the pool
    continuous_groups: int = 32  # the same two without integers, where the master never returns to earlier points
    continuous_idle_solves: int = 8
    small_pool: int = 100_000  # slopes; in a larger pool the recently tight cuts are searched first
    recent_searches: int = 30  # a cut is recent if it was tight in one of so many searches
    # Trust region
    first_radius: float = 0.5  # in spreads of the wait-and-see plans
    expansion: float = 0.5  # share of the predicted gain that doubles the radius
    null_steps: int = 3  # after so many, a step that loses more than it promised shrinks the box
    least_promise: float = 0.3  # of the gap; a box that promises less is widened
    bound_interval: int = 10  # rounds between solves for the bound alone
    master_share: float = 0.5  # of the gain at stake, by which the master may miss its optimum
    sample_ratio: int = 6  # the start comes from a sample so many times smaller
    least_sample: int = 12
    sample_time: float = 0.3  # share of the time left
    sample_gap: float = 1e-3
    # Root of the tree
    in_out_step: float = 0.5  # of the way from the best point to the master's
    rough_gap: float = 1e-2  # where the LPs only relax the recourse, the root is solved this roughly
    rough_rounds: int = 20
    stall_rounds: int = 8  # the root ends if so many rounds close under `stall_share` of its gap
    stall_share: float = 0.05
    interior_rounds: int = 20  # attempts at a first plan deep inside the feasibility cuts
    # Tree
    dive_interval: int = 50  # nodes; best-first search alone meets few plans
    separated_nodes: int = 50  # the first nodes take cuts at fractional points, and then one in `separation_interval`
    separation_interval: int = 20
    separation_gain: float = 0.1  # share of a node's gap that a round must close to earn another
    heuristic_growth: float = 2.0  # of the node count between calls of the user's heuristic
    hard_nodes: int = 1000  # after so many nodes, with `hard_ratio` to each round of cuts, HiGHS takes over
    hard_ratio: float = 5.0
    mip_time: float = 0.3  # share of the time left that one solve of the master by HiGHS may take
    mip_plans: int = 30  # the best plans so far, whose cuts it starts with


TUNING = LShapedTuning()
