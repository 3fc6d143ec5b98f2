"""The default method's heuristic choices. They change how good a plan is found in time, never what is proven."""

from dataclasses import dataclass


@dataclass(frozen=True)
class InvestmentTuning:
    """Mostly how the time is shared. A step that ends early leaves its time to the later ones.

    Attributes:
        scoring_reserve: Time kept for scoring, in multiples of what the plan without retrofits takes.
        longest_scoring: A plan that takes more seconds to score is refused, unless the time limit allows them.
        least_search: The search's part of the time, however long scoring takes.
        appraisal_share: The part kept for scoring other plans and each bridge.
        appraisal_scorings: Without a `time_limit`, that gets at least this multiple of one plan's scoring.
        search_share: The main search's part of the rest, before other budgets and samples are searched.
        relaxed_share: The relaxation's part of a search that goes on to the exact loss.
        relaxed_gap: The gap at which it then ends.
        greedy_share: The first plan's part of a search.
        local_share: The local search's part of the rest, before the L-shaped method.
        fewest_plans: The exact loss is searched only if there is time for so many plans.
        passes: A local search flips each bridge about so many times.
        most_listed: The most plans that are listed, in place of a tree, to search the exact loss.
        plans_per_cut: They are listed only if there is time for a cut for each so many.
        least_cuts: And for so many cuts, or one for each plan: fewer go to a tree, which then reuses prices.
        screening_gaps: Listed plans are assigned to these gaps in turn, until one proves them worse than the best.
        cut_cost: A cut must rule out so many listed plans to be worth its time.
        cut_cost_under_ue: The same under `ue`, where screening a plan is far quicker than a cut.
        calibration_share: The part of the samples on which a quick evaluator is scaled to the exact one.
        fewest_held_out: Cross-validation needs so many samples.
    """

    scoring_reserve: float = 2.3
    longest_scoring: float = 3600.0
    least_search: float = 0.3
    appraisal_share: float = 0.15
    appraisal_scorings: float = 0.7
    search_share: float = 0.55
    relaxed_share: float = 0.3
    relaxed_gap: float = 0.02
    greedy_share: float = 0.7
    local_share: float = 0.2
    fewest_plans: int = 3
    passes: int = 5
    most_listed: int = 2_200_000
    plans_per_cut: int = 10_000
    least_cuts: int = 100
    screening_gaps: tuple[float, ...] = (1.5e-3, 5e-5, 1e-6)
    cut_cost: float = 0.5
    cut_cost_under_ue: float = 6.0
    calibration_share: float = 0.04
    fewest_held_out: int = 20


TUNING = InvestmentTuning()
