"""The sentences of a report's answer about supply: unmet load, security and renewables."""

from collections.abc import Iterator

from ...quantities import amount, joined
from ..interface import SimulatedDesign
from ..plant.dispatch import DIESELS_OFF
from ..plant.summary import equipment
from .assumptions import fixed_value
from .schema import Sizing


def _unmet_load(view: SimulatedDesign) -> str:
    means = view.means
    if means["unmet_kwh"] <= 0:
        return "It serves all of the load"
    text = f"leaves {amount(means['unmet_share'], 'fraction')} of the load unserved"
    if "unmet_share_worst_year" in means:
        text += f" ({amount(means['unmet_share_worst_year'], 'fraction')} in the worst year)"
    text += f", in {amount(means['unmet_hours'])} hours a year"
    if not view.realised:
        return f"It {text}"
    if (p95_hours := view.draws["unmet_hours"].quantile(0.95)) > 1.001 * means["unmet_hours"]:
        text += f", and in {amount(p95_hours)} hours in one future of twenty"
    return f"On average it {text}"


def _pooled_share_note(view: SimulatedDesign) -> str:
    """Where futures differ in their load, the mean share is not the share of the mean energy."""
    means = view.means
    if not view.realised or means["unmet_kwh"] <= 0:
        return ""
    pooled = means["unmet_kwh"] / (means["unmet_kwh"] + means["served_kwh"])
    if abs(pooled - means["unmet_share"]) <= 0.005 * pooled:
        return ""
    return (
        " That share is the mean of each future's share. Of the energy of all futures together, "
        f"{amount(pooled, 'fraction')} is unserved."
    )


def _critical_load(view: SimulatedDesign, plant: Sizing) -> Iterator[str]:
    """How well the critical load is served, and the reserves that the stores keep for it."""
    means = view.means
    if means["critical_unmet_kwh"] > 0:
        text = f"{amount(means['critical_unmet_kwh'], 'kWh')} a year"
        if worst_kwh := means.get("critical_unmet_kwh_worst_year"):
            text += f" ({amount(worst_kwh, 'kWh')} in the worst year)"
        yield (
            f"Of the critical load, {text} goes unserved{' on average' if view.realised else ''}, "
            f"in {amount(means['critical_unmet_hours'])} hours a year."
        )
    elif means["unmet_kwh"] > 0:
        yield "It serves all of the critical load."
    components = dict(plant.components())
    reserves = [
        f"the {part.name} below {amount(share, 'fraction')}"
        for part in equipment(view.numbers, plant)
        if (share := fixed_value(view, plant, f"{part.path}.{components[part.path].reserve_key}"))
    ]
    if reserves:
        yield f"Only the critical load may draw on {joined(reserves)}."


def loss_in_words(plant: Sizing) -> str:
    """The loss that `[survival]` assumes, to follow the word "without"."""
    assert plant.survival
    names = (name.replace("_", " ").replace(".", " ") for name in plant.survival.lose)
    return " and ".join(f"the {name}" for name in names) or "any repair"


def survival_conditions(view: SimulatedDesign, plant: Sizing) -> str:
    """The load, the fuel and the charge for which the chance of survival holds."""
    survival = plant.survival
    assert survival
    share = fixed_value(view, plant, "survival.load_share")
    load = "an uncertain share" if share is None else amount(share, "fraction")
    text = f"for {'all' if share == 1 else load} of the load"
    if plant.load.critical is not None:
        text = "for the critical load alone"

    lost = survival.lost_paths([path for path, _ in plant.components()])
    built = (part.path for part in equipment(view.numbers, plant))
    remaining_kinds = {path.partition(".")[0] for path in built if path not in lost}
    stocks = []
    if "diesel" in remaining_kinds:
        litres = fixed_value(view, plant, "survival.fuel_litres")
        stock = "an uncertain stock" if litres is None else amount(litres, "litres")
        stocks.append("unlimited fuel" if survival.fuel_litres is None else f"{stock} of fuel")
    if "battery" in remaining_kinds and survival.soc_initial is None:
        stocks.append("batteries charged as in normal operation")
    elif "battery" in remaining_kinds:
        soc = fixed_value(view, plant, "survival.soc_initial")
        level = "an uncertain" if soc is None else amount(soc, "fraction")
        stocks.append(f"batteries at {level} charge")
    return f"{text}, with {joined(stocks)}" if stocks else text


def _breakdown_condition(view: SimulatedDesign, plant: Sizing, nothing: str) -> str:
    """Which breakdowns are counted. `nothing` is the subject of the phrase if none are."""
    components, parts = dict(plant.components()), equipment(view.numbers, plant)
    failing = [part.name for part in parts if components[part.path].can_fail]
    if not failing:
        return f"if {nothing} breaks down"
    if len(failing) < len(parts):
        return f"with breakdowns of the {joined(failing)} counted"
    return "with breakdowns counted"


def supply_sentences(view: SimulatedDesign, plant: Sizing) -> Iterator[str]:
    """How well a design meets its demands, how secure it is, and how much of it is renewable."""
    means, years_differ = view.means, "years" in view.tables
    condition = _breakdown_condition(view, plant, "nothing")
    yield f"{_unmet_load(view)}, {condition}.{_pooled_share_note(view)}"
    if plant.load.critical is not None:
        yield from _critical_load(view, plant)
    for service in plant.services():
        if (share := means[service.shortfall_metric]) > 0:
            yield f"It lacks {amount(share, 'fraction')} of the {service.lack_words}."
    if plant.survival:
        chance = amount(means["survival"], "fraction")
        if years_differ:
            chance += " in the mean of the project's years"
        yield (
            f"Its chance of lasting {plant.survival.hours:g} hours without {loss_in_words(plant)} "
            f"is {chance}. That is {survival_conditions(view, plant)}, "
            f"{_breakdown_condition(view, plant, 'nothing else')}."
        )
    if plant.frequency:
        lowest_hz = view.numbers["frequency.lowest_hz"]
        max_hz_per_s = view.numbers["frequency.max_rocof_hz_per_s"]
        yield (
            f"A sudden loss would break a limit on frequency ({lowest_hz:g} Hz or {max_hz_per_s:g} "
            f"Hz/s) in {amount(means['insecure_hours'])} hours a year."
        )
    if DIESELS_OFF in view.numbers and means.get("diesels_off_hours"):
        yield f"No genset runs in {amount(means['diesels_off_hours'])} hours a year."
    renewable = amount(round(means["renewable_share"], 6), "fraction")  # hides rounding errors
    text = f"Renewables carry {renewable} of what it serves"
    if means["fuel_litres"] > 0:
        burner = "its gensets burn" if "total_fuel_litres" in means else "it burns"
        text += f", and {burner} {amount(means['fuel_litres'])} litres of fuel a year"
    yield f"{text}, in the mean of the project's years." if years_differ else f"{text}."
