"""Stage III's result in words."""

import math
from collections.abc import Mapping
from typing import Any

from resilopt.solvers import Result
from resilopt.views import recovery_charts as charts
from resilopt.views.recovery_terms import BASELINE, METRICS, OBJECTIVES, TIPW_PLAN, by_travel_time, units
from resilopt.views.view import Headline, Plot, View
from resilopt.views.words import amount, compared, counted, duration, listed, named, number, percent, rounded, unit_of

_SKEW = "The skew (SRT) is the time around which service is centred; early service makes it smaller."
_CENTROID = "The centroid distance (CRTd) is smaller the sooner and the higher the curve of service rises."
_EXPLAINED = {"srt": _SKEW, "weighted": _SKEW, "crtd": _CENTROID, "crtd-normalised": _CENTROID}


def _objective(result: Result) -> str:
    settings = result.settings
    prefix = "mean " if settings.get("samples") else "expected " if settings.get("damage") == "samples" else ""
    by_time = by_travel_time(result) and settings["objective"] == "loss"
    return prefix + ("travel time lost" if by_time else OBJECTIVES[settings["objective"]])


def _headline(result: Result) -> Headline | None:
    summary, settings = result.summary, result.settings
    if not summary["trt"]:
        return None
    average = ", on average" * bool(settings.get("samples") or "distribution" in result.tables)
    if settings["objective"] == "loss" and by_travel_time(result):
        return Headline(f"{number(rounded(summary['hours_lost']))} hours", f"lost by travellers{average}")
    if settings["objective"] == "loss" and (lost := _time_without_service(result)):
        return Headline(duration(result, rounded(lost)), f"of normal service lost in all{average}")
    return Headline(duration(result, summary["trt"]), f"until the last repair ends{average}")


def _time_without_service(result: Result) -> float | None:
    """The loss as a time with no service at all, which it is not if it bears interest."""
    intact = result.summary.get("intact")
    return result.summary["loss"] / intact if intact and not result.settings["theta"] else None


def _decision(result: Result) -> list[str]:
    if "distribution" not in result.tables and result.tables["schedule"].empty:
        return ["No bridge is damaged, so there is nothing to rebuild."]
    sentences = _over_damage_samples(result) if "distribution" in result.tables else _observed(result)
    if explanation := _EXPLAINED.get(result.settings["objective"]):
        sentences.append(explanation)
    if not unit_of(result, "repair_time"):
        sentences.append("The case does not name the unit of its repair times.")
    return sentences


def _observed(result: Result) -> list[str]:
    summary, schedule = result.summary, result.tables["schedule"]
    work = duration(result, float((schedule["finish"] - schedule["start"]).sum()))
    effort = (
        f"{'On average, with' if result.settings.get('samples') else 'With'} {_crews(result)}, the last of "
        f"{counted(len(schedule), 'repair')} ends after {duration(result, summary['trt'])}. They take {work} of work."
    )
    rivals = {"baseline": f"the usual rule, {BASELINE}", "tipw_plan": TIPW_PLAN}
    return [
        _what_to_do(result),
        effort,
        *(_impact(result) if by_travel_time(result) else _service(result)),
        *(_against(result, name, summary[key]) for key, name in rivals.items() if summary.get(key)),
    ]


def _what_to_do(result: Result) -> str:
    planned = result.tables["schedule"].query("priority > 0")
    if planned.empty:
        return "No repair is left to plan."
    start = planned["start"].min()
    first = list(planned["bridge"][planned["start"] == start])
    when = f" after {duration(result, start)}" if start > result.summary["now"] else ""
    text = f"Start with bridge{'s' * (len(first) > 1)} {listed(named(result, 'bridges', first))}{when}."
    if following := [bridge for bridge in result.summary["order"] if bridge not in first]:
        lead = "Then, at the times in the schedule," if result.summary.get("crews_wait") else "As crews come free,"
        text += f" {lead} take {listed(named(result, 'bridges', following))}."
    return text


def _meaning_of_service(result: Result) -> str:
    return f"Service is {METRICS[result.settings['metric']]}."


def _service(result: Result) -> list[str]:
    summary, level = result.summary, result.settings["level"]
    if not summary["damaged"] < summary["intact"]:
        return [f"{_meaning_of_service(result)} The damage takes none of it."]
    sentence = f"Without repairs it stays at {percent(summary['damaged'] / summary['intact'])} of normal."
    steps = []
    if summary["damaged"] < level * summary["intact"]:
        steps.append(f"brings it back to {percent(level)} after {duration(result, summary['time_to_level'])}")
    if lost := _time_without_service(result):
        steps.append(f"loses as much in all as {duration(result, rounded(lost))} with no service")
    return [f"{_meaning_of_service(result)} {sentence}", *[f"This plan {listed(steps)}."] * bool(steps)]


def _impact(result: Result) -> list[str]:
    summary, curve = result.summary, result.tables["curve"]
    given_up = f", counting a penalty for each of {number(summary['trips_given_up'])} trips that they give up"
    sentences = [
        f"Travellers lose {number(summary['hours_lost'])} hours{given_up * (summary['trips_given_up'] >= 0.5)}. "
        f"Without repairs they would go on losing {number(curve['hours_lost_per_day'].iloc[0])} hours a day."
    ]
    if summary.get("person_days_cut_off"):
        most = counted(round(curve["people_cut_off"].max()), "person", "people")
        sentences.append(f"Cut off from help: up to {most}, for {number(summary['person_days_cut_off'])} person-days.")
    return sentences


def _against(result: Result, name: str, rival: Mapping[str, Any]) -> str:
    """Where the plan does better than a rival, and then where it does worse."""
    ours = result.summary
    if by_travel_time(result):
        patterns = {"hours_lost": "loses {} {} hours", "person_days_cut_off": "has {} {} person-days cut off"}
        phrases = {
            key: pattern.format(number(abs(ours[key] - rival[key])), "fewer" if ours[key] < rival[key] else "more")
            for key, pattern in patterns.items()
            if key in ours and key in rival
        }
    else:
        phrases = {"loss": f"loses {compared(ours['loss'], rival['loss']) if rival['loss'] > 0 else 'more'} service"}
    for key, verb in (("trt", "ends"), ("time_to_level", f"has service back to {percent(result.settings['level'])}")):
        if None not in (ours.get(key), rival.get(key)) and (key == "trt" or not by_travel_time(result)):
            sooner = "sooner" if ours[key] < rival[key] else "later"
            phrases[key] = f"{verb} {sooner} (after {duration(result, ours[key])} instead of {number(rival[key])})"
    differing = [key for key in phrases if not math.isclose(ours[key], rival[key], rel_tol=1e-6)]
    wins, losses = ([phrases[key] for key in differing if (ours[key] < rival[key]) == won] for won in (True, False))
    verdict = ", but ".join(filter(None, (listed(wins), listed(losses))))
    return f"Against {name}, this plan {verdict or 'does neither better nor worse'}."


def _over_damage_samples(result: Result) -> list[str]:
    summary, table = result.summary, result.tables["distribution"].set_index("figure")
    name, unit = ("hours_lost", "hours") if by_travel_time(result) else ("loss", units(result)["loss"])
    mean, high = (amount(result, table[column][name], unit) for column in ("mean", "p95"))
    sentences = [
        f"Each of {counted(len(result.tables['samples']), 'simulated disaster')} has its own order of repairs. "
        f"{'Travellers lose' if by_travel_time(result) else 'The service lost is'} {mean} on average, and at most "
        f"{high} in 95 % of them.",
        *([] if by_travel_time(result) else [_meaning_of_service(result)]),
        f"On average, with {_crews(result)}, the last repair ends after {duration(result, summary['trt'])}.",
    ]
    if before := summary.get(f"{name}_before"):
        sentences.append(
            f"Without the retrofits of {listed(named(result, 'bridges', result.settings['retrofitted']))}, the loss is "
            f"{amount(result, before, unit)}, and the last repair ends after {duration(result, summary['trt_before'])}."
        )
    return sentences


def _crews(result: Result) -> str:
    first, *later = result.settings["crews"]
    changes = zip(later, result.settings["crew_changes"], strict=True)
    return listed([counted(first, "crew"), *(f"{crews} after {duration(result, time)}" for crews, time in changes)])


VIEW = View(
    title="After the disaster: in what order to rebuild",
    objective=_objective,
    decision=_decision,
    headline=_headline,
    plots={
        "curve": Plot(charts.curve, charts.curve_caption),
        "gantt": Plot(charts.crews, "Which crew repairs which bridge, and when."),
        "front": Plot(charts.front, "What ending sooner costs in early service (the Pareto front)."),
        "spread": Plot(charts.spread, "How the recovery varies with the repair times and the traffic."),
        "map": Plot(charts.damage_map, "The network, the bridges' damage, and where to start."),
    },
    tables={
        "schedule": "The schedule, and the service that each repair brings back",
        "spread": "Spread over samples",
        "distribution": "Distribution over the damage samples",
    },
    units=units,
)
