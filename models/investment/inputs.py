"""What the investment problem reads from a case."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from resilopt.data.assignment.damaged_states import SCORING_GAP, TravelTimes, read_travel_times
from resilopt.data.case.case import Case
from resilopt.data.case.reader import Reader
from resilopt.data.case.schema import BRIDGES, DAMAGE_STATES, EVENT_SAMPLES, HAZARD_EVENTS, LINKS
from resilopt.data.network.arrays import Flags, Floats
from resilopt.data.network.roads import RoadNetwork, read_road_network
from resilopt.decomposition.criteria import combined_loss
from resilopt.models.common.damage_samples import DamageSamples, read_damage_samples
from resilopt.models.common.damage_states import DamageStates, read_damage_states
from resilopt.models.common.limits import affordable, allowance
from resilopt.models.common.retrofit_choice import named_flags, required_budget
from resilopt.models.investment.exposure import Exposure
from resilopt.models.investment.losses import AssignedLosses, LossEvaluator, RelaxedLosses
from resilopt.models.investment.settings import InvestmentSettings
from resilopt.solvers import UsageError

# USDOT's values for 2023, as the sample configuration of its RDR Tool Suite gives them.
DOLLARS_PER_PERSON_HOUR, PERSONS_PER_VEHICLE = 21.10, 1.52
# The assignments' relative gap, up to each number of origins times arcs times samples.
_GAPS = ((3e5, SCORING_GAP), (1e6, 1e-8), (3e7, 1e-6), (np.inf, 1e-4))
_DAYS_PER_YEAR = 365.25


@dataclass(frozen=True, eq=False)
class InvestmentInputs:
    """`hours` is the unit of travel time in hours. `stated_value_of_time` is None where no default can serve."""

    case: Case
    settings: InvestmentSettings
    road: RoadNetwork
    times: TravelTimes
    samples: DamageSamples
    states: DamageStates
    hours: float
    stated_value_of_time: float | None
    included: Flags
    excluded: Flags

    @property
    def budget(self) -> float:
        return required_budget("investment", self.settings.budget, self.cost)

    @property
    def value_of_time(self) -> float:
        if self.stated_value_of_time is None:
            raise UsageError(
                "investment needs a value_of_time, since its default is in US dollars and the case is not. Give "
                "--value-of-time, or `value_of_time = ...` under [investment] in case.toml, in money per vehicle-hour."
            )
        return self.stated_value_of_time

    @cached_property
    def cost(self) -> Floats:
        return self.road.bridge_values("retrofit_cost")

    @property
    def rate(self) -> Floats:
        """Each sample's annual rate."""
        assert self.samples.annual_rate is not None
        return self.samples.annual_rate

    @cached_property
    def exposure(self) -> Exposure:
        size = len(np.unique(self.times.trips.origin)) * len(self.road.network.arcs.link) * len(self.samples.ids)
        gap = self.settings.assignment_gap or next(gap for most, gap in _GAPS if size <= most)
        day_value = self.value_of_time * self.hours * self.settings.periods_per_day
        return Exposure(self.road, self.times, self.samples, self.states, day_value, gap)

    @cached_property
    def evaluators(self) -> tuple[LossEvaluator, ...]:
        """The exact evaluator, then ever quicker estimates. The last is a relaxation, unless it is the only one."""
        exposure, crews = self.exposure, self.settings.crews
        assigned = [] if self.times.routing == "shortest" else [AssignedLosses(exposure, crews)]
        queued = [RelaxedLosses(exposure, crews)] if crews else []
        return (*assigned, *queued, RelaxedLosses(exposure, None))

    @property
    def exact(self) -> LossEvaluator:
        return self.evaluators[0]

    @property
    def relaxed(self) -> LossEvaluator:
        return self.evaluators[-1]

    @cached_property
    def candidates(self) -> Flags:
        """The bridges forced in, and those not forced out whose retrofit changes any sample."""
        without, with_it = self.exposure.repair_costs
        return np.asarray(self.included | (~self.excluded & (self.exposure.delays | (without != with_it)).any(axis=0)))

    def within(self, budget: float) -> Flags:
        """The candidates that some plan within this budget can hold."""
        return self.included | (self.candidates & (self.cost @ self.included + self.cost <= allowance(budget)))

    def affordable(self, chosen: Flags, budget: float) -> bool:
        return affordable(self.cost, chosen, budget)

    @property
    def events_per_objective(self) -> float:
        """The expectation is of a year's loss. The other criteria are of one event's."""
        return float(self.rate.sum()) if self.settings.criterion == "expectation" else 1.0

    def objective(self, losses: Floats, probability: Floats | None = None) -> float:
        """From each sample's loss. A sample that never occurs is no worst case."""
        probability = self.samples.probability if probability is None else probability
        possible = probability > 0
        criterion = combined_loss(self.settings.risk_criterion, losses[possible], probability[possible])
        return self.events_per_objective * criterion

    def names(self, chosen: Flags) -> list[str]:
        return list(compress(self.road.bridge_ids, chosen))


def read_inputs(reader: Reader, case: Case, settings: InvestmentSettings) -> InvestmentInputs:
    road = read_road_network(reader, ("retrofit_cost", "replacement_cost"), optional_bridges=("repair_time_factor",))
    # The factors change the answer, so here a bad one is a fault.
    strict = replace(BRIDGES.column("repair_time_factor"), lenient=False)
    reader.table(BRIDGES.extended(strict), optional=(strict.name,))
    if reader.has(BRIDGES) and road.bridges.empty:
        reader.fault(BRIDGES, None, None, "the table has no rows", "List the bridges that may be retrofitted.")
    times = read_travel_times(reader, settings.routing, settings.penalty)
    if len(times.traffic.network.links) and (times.traffic.network.link_values("free_flow_time") == 0).all():
        reader.fault(LINKS, None, "free_flow_time", "every time is 0", "Give the links' travel times.")
    if not reader.has(HAZARD_EVENTS):
        reader.table(HAZARD_EVENTS, ("annual_rate",))
    samples = read_damage_samples(reader, road.bridge_ids, retrofits=True)
    if (samples.retrofitted_damage > samples.damage).any():
        _refuse_harmful_retrofits(reader)
    states = read_damage_states(reader)
    included, excluded = (named_flags(road.bridge_ids, getattr(settings, key), key) for key in ("include", "exclude"))
    hours, value = reader.factor("travel_time", to="h"), _value_of_time(reader, settings)
    reader.warnings += _assumptions(settings) + _overlap(road, samples, states)
    for key in sorted({"assignment_gap", "tangents"} & settings.model_fields_set):
        if times.routing == "shortest":
            reader.warnings.append(f"{key} has no effect under routing = shortest, which knows no congestion.")
    return InvestmentInputs(case, settings, road, times, samples, states, hours, value, included, excluded)


def _refuse_harmful_retrofits(reader: Reader) -> None:
    rows = reader.table(EVENT_SAMPLES, ("damage",), ("retrofitted_damage",))
    wrong = rows[rows["retrofitted_damage"] > rows["damage"]]
    for row, plain, retrofitted in zip(wrong.index, wrong["damage"], wrong["retrofitted_damage"], strict=True):
        problem = f"{DAMAGE_STATES[int(retrofitted)]} is worse than the damage without, {DAMAGE_STATES[int(plain)]}"
        remedy = "Give the state in the same sample had the bridge been retrofitted. Are the two columns swapped?"
        reader.fault(EVENT_SAMPLES, row, "retrofitted_damage", problem, remedy)


def _value_of_time(reader: Reader, settings: InvestmentSettings) -> float | None:
    if settings.value_of_time is not None:
        return settings.value_of_time
    currency = re.sub(r"thousands?|millions?|billions?|\bof\b|[\d\s,.'()]", "", reader.units.get("money", "").lower())
    if not re.fullmatch(r"[km]?(usd?)?(\$|dollars?)?[km]?", currency):
        return None
    dollars = DOLLARS_PER_PERSON_HOUR * PERSONS_PER_VEHICLE
    reader.warnings.append(
        f"No value_of_time was given, so a vehicle-hour is worth {dollars:.2f} US dollars of 2023: USDOT's "
        f"{DOLLARS_PER_PERSON_HOUR:.2f} a person-hour and {PERSONS_PER_VEHICLE} persons a vehicle, as its RDR Tool "
        "Suite gives them."
    )
    return dollars / reader.scale("money")


def _assumptions(settings: InvestmentSettings) -> list[str]:
    defaults = {
        "periods_per_day": "the demand is a whole day's trips (periods_per_day)",
        "discount_rate": (
            f"benefits are discounted at {100 * settings.discount_rate:g} %, as in USDOT's RDR tool (discount_rate)"
        ),
        "years": f"the retrofits serve for {settings.years} years (years)",
        "crews": "all repairs start at once (crews)",
    }
    assumed = [text for key, text in defaults.items() if key not in settings.model_fields_set]
    return [f"Assumed, since not given: {'; '.join(assumed)}."] if assumed else []


def _overlap(road: RoadNetwork, samples: DamageSamples, states: DamageStates) -> list[str]:
    """Losses add up only if events seldom overlap. A return period in place of a rate is the usual cause."""
    assert samples.annual_rate is not None
    factor = np.nan_to_num(road.bridge_values("repair_time_factor"), nan=1.0)
    days = samples.annual_rate @ (states.days[samples.damage] * factor).max(axis=1, initial=0.0)
    if days <= _DAYS_PER_YEAR:
        return []
    return [
        f"At these rates, repairs would go on for {days:,.0f} days a year. Events are taken not to overlap, so the "
        "loss and the benefits are overstated. annual_rate is events per year: give a return period as return_period."
    ]
