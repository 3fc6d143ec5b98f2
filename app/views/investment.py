"""The investment problem's result in words."""

import math

from resilopt.solvers import Result
from resilopt.views import investment_charts as charts
from resilopt.views.investment_charts import A_YEAR, PARTS, RIVALS
from resilopt.views.view import Headline, Plot, View
from resilopt.views.words import amount, counted, headroom, listed, named, number, percent, priced, rounded

_CONFIDENCE = 1.96  # standard errors, for 95 %
_LOSS = "expected annual loss, what disasters cost in an average year,"


def _objective(result: Result) -> str:
    names = {
        "expectation": "expected annual loss",
        "cvar": "CVaR of an event's loss",
        "worst-case": "worst event's loss",
    }
    return names[result.settings["criterion"]]


def _money(result: Result, key: str) -> str:
    return amount(result, result.summary[key], "money")


def _headline(result: Result) -> Headline:
    summary = result.summary
    if summary["retrofitted"] and summary["annual_benefit"] > 0:
        return Headline(amount(result, rounded(summary["annual_benefit"]), "money"), "saved in an average year")
    return Headline(amount(result, rounded(summary["annual_loss"]), "money"), "lost to disasters in an average year")


def _decision(result: Result) -> list[str]:
    summary = result.summary
    if not (chosen := summary["retrofitted"]):
        parts = listed(f"{_money(result, f'annual_{part}')} in {word}" for part, (word, _) in PARTS.items())
        loss = f"The {_LOSS} stays at {_money(result, 'annual_loss')}: {parts}."
        return ["Retrofit no bridge.", loss, *_best_budget(result), *_people(result)]
    parts = listed(
        f"{word} from {_money(result, f'annual_{part}_before')} to {_money(result, f'annual_{part}')}"
        for part, (word, _) in PARTS.items()
        if summary[f"annual_{part}_before"] or summary[f"annual_{part}"]
    )
    bridges = listed(named(result, "bridges", chosen), 30)
    return [
        f"Retrofit {counted(len(chosen), 'bridge')}, {priced(result, summary['cost'])}: {bridges}.",
        *_risk(result),
        f"The {_LOSS} goes from {_money(result, 'annual_loss_before')} with no retrofit to "
        f"{_money(result, 'annual_loss')}{': ' * bool(parts)}{parts}.",
        *_rivals(result),
        _worth(result),
        *_best_budget(result),
        *_people(result),
        *headroom(result, summary["cost"]),
        *_sampling(result),
    ]


def _risk(result: Result) -> list[str]:
    settings = result.settings
    if settings["criterion"] == "expectation" or result.objective is None:
        return []
    what = "The loss in the worst sample"
    if settings["criterion"] == "cvar":
        what = f"The mean loss in the worst {percent(1 - settings['cvar_alpha'])} of events (CVaR)"
        what += "" if settings["cvar_weight"] == 1 else f", weighted {percent(settings['cvar_weight'])} against all,"
    return [f"{what} goes from {_money(result, 'objective_before')} to {amount(result, result.objective, 'money')}."]


def _worth(result: Result) -> str:
    summary, settings = result.summary, result.settings
    period = f"Over {counted(settings['years'], 'year')}, discounted at {percent(settings['discount_rate'])},"
    value = f"{_money(result, 'net_present_value')} (the net present value)"
    if not summary["cost"]:
        return f"{period} the savings are worth {value}."
    verdict = ": the plan does not pay for itself" if summary["net_present_value"] < 0 else ""
    return (
        f"{period} the savings are {summary['benefit_cost_ratio']:.3g} times the cost (the benefit-cost ratio). "
        f"Savings less cost come to {value}{verdict}."
    )


def _hedge(result: Result, part: str, sentence: str) -> list[str]:
    estimated = part in result.summary["estimated"]
    return [f"By an estimate, {sentence[0].lower()}{sentence[1:]}" if estimated else sentence]


def _best_budget(result: Result) -> list[str]:
    summary = result.summary
    if "best_budget" not in summary:
        return []
    if not summary["best_budget"]:
        return _hedge(result, "front", "No budget was found at which the retrofits pay for themselves.")
    if math.isclose(summary["best_budget"], summary["cost"]):
        return _hedge(result, "front", "No other budget was found to pay better.")
    sentence = (
        f"A {'smaller' if summary['best_budget'] < summary['cost'] else 'larger'} plan pays better: more money stops "
        f"paying at about {_money(result, 'best_budget')}, where savings less cost come to "
        f"{_money(result, 'best_net_present_value')}."
    )
    return _hedge(result, "front", sentence)


def _rivals(result: Result) -> list[str]:
    if "comparison" not in result.tables:
        return []
    saved = result.tables["comparison"].set_index("plan")["annual_benefit"].to_dict()
    own, rivals = saved["this plan"], {words: saved[plan] for plan, words in RIVALS.items() if plan in saved}
    others = listed(f"{amount(result, value, 'money')} by {words}" for words, value in rivals.items())
    sentence = f"This plan saves {amount(result, own, 'money')} a year. The same budget saves {others}."
    if better := [words for words, value in rivals.items() if value > own and not math.isclose(value, own)]:
        sentence += f" So in an average year, {listed(better)} would do better than this plan."
    return _hedge(result, "comparison", sentence)


def _people(result: Result) -> list[str]:
    summary = result.summary
    if "people_cut_off" not in summary:
        return []
    after, before = (
        number(round(summary[key], 0 if summary[key] >= 10 else 2))
        for key in ("people_cut_off", "people_cut_off_before")
    )
    if not summary["retrofitted"] or not summary["people_cut_off_before"]:
        return [f"An event cuts {after} people off from help, on average."]
    return [f"An event cuts {after} people off from help on average, against {before} with no retrofit."]


def _sampling(result: Result) -> list[str]:
    summary, count = result.summary, counted(len(result.tables["samples"]), "simulated disaster")
    if summary["annual_benefit_error"] is None:
        return ["No event was simulated more than once, so it is not known how far chance has swayed these figures."]
    margin = amount(result, rounded(_CONFIDENCE * summary["annual_benefit_error"], 2), "money")
    sentences = [
        f"The figures rest on {count} (samples), so the yearly saving may be off by {margin} either way "
        "(about 95 % confidence)."
    ]
    if "held_out_annual_loss" in summary:
        held_out = (
            "Plans made in this way from some of the samples, and tried on the others, leave a loss of "
            f"{_money(result, 'held_out_annual_loss')} a year."
        )
        sentences += _hedge(result, "cross-validation", held_out)
    return sentences


def _units(result: Result) -> dict[str, str]:
    criterion = A_YEAR if result.settings["criterion"] == "expectation" else "money"
    parts = [f"{part}{suffix}" for part in ("loss", *PARTS) for suffix in ("", "_before")]
    present = ("cost", "cost_all", "replacement_cost", "budget", "best_budget", "net_present_value")
    yearly = ("annual_benefit", "annual_benefit_error", "annual_loss_error", "held_out_annual_loss")
    return (
        dict.fromkeys((*parts, *present, "best_net_present_value"), "money")
        | dict.fromkeys((*yearly, *(f"annual_{part}" for part in parts)), A_YEAR)
        | dict.fromkeys(("objective", "objective_before"), criterion)
        | dict.fromkeys(("annual_rate", "annual_rate_before", "annual_closures"), "1/year")
        | {"penalty": "travel_time", "value_of_time": "{money}/vehicle-hour"}
    )


VIEW = View(
    title="Before the disaster: which retrofits save most",
    objective=_objective,
    decision=_decision,
    headline=_headline,
    plots={
        "front": Plot(
            charts.budgets, "Loss against budget: what other budgets would buy, and what the usual rankings do."
        ),
        "losses": Plot(charts.losses, "What the expected annual loss consists of."),
        "map": Plot(charts.retrofit_map, "The network, and the bridges to retrofit."),
        "bridges": Plot(charts.returns, "The bridges whose retrofits return most for their cost."),
        "exceedance": Plot(charts.exceedance, "The chance in a year of a disaster that costs this much or more."),
    },
    tables={
        "comparison": "This plan beside the usual rankings",
        "bridges": "Bridges, and what retrofitting each saves, given the rest of the plan",
        "events": "The loss by event",
    },
    units=_units,
)
