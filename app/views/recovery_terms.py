"""The names and units that Stage III's sentences and charts share."""

from resilopt.solvers import Result

BASELINE = "busiest bridge first"
TIPW_PLAN = "the plan that counts routes and not hours"
_ROUTES = "the number of independent routes, which share no road, between two places"
METRICS = {
    "tipw": f"{_ROUTES}, weighted by their traffic (TIPW)",
    "wipw": f"{_ROUTES}, weighted by traffic, length and nearness to help (WIPW)",
    "apmf": "the most that can flow between two places, summed over all pairs of them (APMF)",
}
OBJECTIVES = {
    "trt": "total recovery time (TRT)",
    "loss": "service lost",
    "srt": "skew of the recovery (SRT)",
    "weighted": "mix of recovery time and skew (SRT)",
    "crtd": "centroid distance (CRTd)",
    "crtd-normalised": "normalised centroid distance (CRTd)",
}


_TIMES = ("trt", "srt", "weighted", "time_to_level", "horizon", "now", "start", "finish", "time", "crew_changes")


def by_travel_time(result: Result) -> bool:
    return bool(result.settings["metric"] == "travel-time")


def units(result: Result) -> dict[str, str]:
    losses = {"travel-time": "vehicle-{travel_time} × {repair_time}", "apmf": "{flow} × {repair_time}"}
    units = dict.fromkeys((*_TIMES, "time_step", "model_span"), "repair_time")
    units["loss"] = losses.get(result.settings["metric"], result.settings["metric"].upper() + " × {repair_time}")
    units |= {f"{name}_before": unit for name, unit in units.items()}
    units |= {"objective": units.get(result.settings["objective"], ""), "penalty": "travel_time"}
    if result.settings["metric"] == "apmf":
        units |= dict.fromkeys(("intact", "damaged", "service", "gain"), "flow")
    return units | dict.fromkeys(("travel_time", "intact_travel_time"), "vehicle-{travel_time}")
