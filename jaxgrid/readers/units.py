"""Units, and how headings state them."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from ..errors import InputError, unknown


class Quantity(NamedTuple):
    """Factors from each accepted unit to ours, which comes first, and what can be real."""

    units: Mapping[str, float]
    most: float
    least: float = 0
    noise: float = 0  # a value up to this far below zero is a sensor's offset
    per_step: Mapping[str, float] = {}  # amounts in a step, in our unit times hours
    slow: bool = False  # it may be given by the day or the month
    weekly: bool = False  # it depends more on the weekday than on the date

    @property
    def unit(self) -> str:
        return next(iter(self.units))

    def named(self, text: str) -> str | None:
        """Our spelling of a unit, if it is one of this quantity."""
        names = {_plain(name): name for name in (*self.units, *self.per_step)}
        priced = re.sub(r"^([$€£¥]|(?![kmc])[a-z]{3})/", "/", _plain(text))
        return names.get(_plain(text)) or names.get(priced)

    def factor(self, unit: str, step_hours: float = 1) -> float:
        if (name := self.named(unit)) is None:
            raise InputError(unknown("unit", unit, (*self.units, *self.per_step)))
        return self.units.get(name) or self.per_step[name] / step_hours


_JOULES = {"J": 1 / 3.6e6, "kJ": 1 / 3600, "MJ": 1 / 3.6, "GJ": 1e3 / 3.6}
POWER = Quantity(
    {"kW": 1, "W": 1e-3, "MW": 1e3, "GW": 1e6},
    1e9,
    per_step={"kWh": 1, "Wh": 1e-3, "MWh": 1e3, "GWh": 1e6} | _JOULES,
)
PROFILE = Quantity({"kW/kW": 1, "W/kW": 1e-3, "%": 1e-2}, 2, noise=0.05)
IRRADIANCE = Quantity(
    {"W/m2": 1, "kW/m2": 1e3},
    2000,
    noise=50,
    per_step={"Wh/m2": 1, "kWh/m2": 1e3, "MJ/m2": 1e3 / 3.6},
)
PRICE = Quantity({"/kWh": 1, "/MWh": 1e-3}, 1e9, weekly=True)
FLOW = Quantity({"m3/h": 1, "m3/day": 1 / 24, "L/h": 1e-3}, 1e9, per_step={"m3": 1})
TARIFF = PRICE._replace(least=-PRICE.most, slow=True)
RIVER = Quantity({"m3/s": 1, "L/s": 1e-3, "m3/h": 1 / 3600, "ft3/s": 0.3048**3}, 3e5, slow=True)
AVAILABILITY = Quantity({"share": 1, "%": 1e-2}, 1, weekly=True)
SPEED = Quantity({"m/s": 1, "km/h": 1 / 3.6, "kn": 1852 / 3600, "mph": 0.44704}, 120)
TEMPERATURE = Quantity({"deg C": 1}, 65, -95)
_ALL = (POWER, PROFILE, IRRADIANCE, PRICE, FLOW, RIVER, SPEED, TEMPERATURE)

_SPELLINGS = {"knots": "kn", "kt": "kn", "kts": "kn", "kmh": "km/h", "kph": "km/h", "mp/h": "mph",
              "ms-1": "m/s", "m/sec": "m/s", "wm-2": "w/m2", "m3/d": "m3/day", "pu": "kw/kw",
              "p.u.": "kw/kw", "c": "degc", "°c": "degc", "mj/hr": "mj/m2", "kw-hr/m2": "kwh/m2",
              "joules": "j", "kwh/h": "kw", "mwh/h": "mw", "cfs": "ft3/s", "cumecs": "m3/s",
              "kilowatts": "kw", "watts": "w", "watt": "w", "megawatts": "mw"}  # fmt: skip
# Units that we don't take. A column that states one must not pass for kW.
_FOREIGN = re.compile(r"[kmg]?va(r|rh)?|k?[av]|hp|°?f|k|ft/s|l|l/(min|day)|gal.*|.*/[km]wh")
_BRACKETED = re.compile(r"[\[(]\s*([^\[\]()]*?)\s*[\])]")
_BRACKETS = re.compile(_BRACKETED.pattern + r"\s*$")
# Within a heading, but neither a rating such as 50 kW nor part of another unit.
_WORD = re.compile(r"(?i)(?<![^\W_])(?<!/)(?<!\d )(?<!per[ _])([kmg]wh?|wh)(?![^\W_]|\s?/)")
_SPLIT_PREFIX = re.compile(r"(?i)(?<![^\W_])([kmg])[ _](?=wh?(?![^\W_]))")  # as in "k Wh"


def _plain(text: str) -> str:
    text = re.sub(r"[\s^\[\]()]", "", text.lower()).replace("²", "2").replace("³", "3")
    text = re.sub(r"â?[º˚°\ufffd](?=[cf]$)", "°", text)  # all stand for the degree sign
    text = re.sub(r"(?<=w)p\b|(/|per)(step|interval|\d+min)$", "", text)
    return _SPELLINGS.get(text, text)


def is_unit(text: str) -> bool:
    return any(q.named(text) for q in _ALL) or _FOREIGN.fullmatch(_plain(text)) is not None


def without_unit(heading: str) -> str:
    """Or anything after a unit in brackets."""
    if unit := next((own for own in _BRACKETED.finditer(heading) if is_unit(own[1])), None):
        return heading[: unit.start()].strip() or heading[unit.end() :].strip()
    if _BRACKETS.search(heading):
        return _BRACKETS.sub("", heading).strip()
    found = re.fullmatch(r"(.+?)(?: in |[\s_,]+)(\S+)", heading)
    return found[1] if found and is_unit(found[2]) else heading


def stated_unit(heading: str, beneath: list[str], quantity: Quantity) -> str | None:
    """The unit in a heading or in the cells beneath it. It may be another quantity's."""
    heading = _SPLIT_PREFIX.sub(r"\1", heading)
    for text in (
        *beneath,
        *_BRACKETS.findall(heading),
        *(own for own in _BRACKETED.findall(heading) if quantity.named(own)),
    ):
        if is_unit(text):
            return text.strip("[]() ")
    words = re.split(r"[\s_,]+", heading.strip())
    for ending in ("/".join(w for w in words[-3:] if w != "per"), "/".join(words[-2:]), words[-1]):
        if quantity.named(ending) and ending.lower() != "j":
            return ending
    if quantity is POWER and len(inner := {own.lower() for own in _WORD.findall(heading)}) == 1:
        return inner.pop()
    return (
        words[-1] if quantity is POWER and re.fullmatch(r"(?i)[km]va(r|rh)?", words[-1]) else None
    )


def settle_unit(given: str | None, stated: str | None, quantity: Quantity, hours: float) -> str:
    """The unit that the scenario gives or the file states. They may not disagree."""
    own = quantity.named(stated) if stated else None
    if given is None:
        if stated and not own:
            known = ", ".join((*quantity.units, *quantity.per_step))
            raise InputError(
                f"the file's unit is {stated}; convert it, or set unit to one of {known}"
            )
        return own or quantity.unit
    if quantity.factor(given, hours) != quantity.factor(own or given, hours):
        raise InputError(f"unit is {given}, but the file says {stated}; correct or remove one")
    return quantity.named(given) or given
