"""The units in which a series may be given, and how to find a unit in a heading."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from ..errors import InputError, unknown


class Quantity(NamedTuple):
    """A physical quantity that a series can hold: its units, and its plausible values."""

    units: Mapping[str, float]
    """The factor from each accepted unit to the model's unit, which comes first."""
    maximum: float
    minimum: float = 0
    tolerance: float = 0
    """A value up to this far below the minimum is a sensor's offset, and counts as the minimum."""
    per_step: Mapping[str, float] = {}
    """Units of an amount per step, such as kWh, with their factors to the model's unit x hours."""
    daily_or_monthly: bool = False
    """A series may have one value for each day or month."""
    weekly: bool = False
    """The values depend more on the weekday than on the date."""
    named_anywhere: bool = False
    """Any mention of a unit in a heading or a note counts, which is not so for kW or m/s."""
    words: Mapping[str, str] = {}
    """Words that may stand in place of a number, in lower case, and the cell that each means."""

    @property
    def unit(self) -> str:
        """The unit that the model uses."""
        return next(iter(self.units))

    def canonical(self, text: str) -> str | None:
        """Return a unit as `units` or `per_step` spell it, or None if it isn't of this quantity."""
        names = {_normalised(name): name for name in (*self.units, *self.per_step)}
        return names.get(_normalised(text)) or names.get(_CURRENCY.sub("/", _normalised(text)))

    def factor(self, unit: str, step_hours: float = 1) -> float:
        """Return the factor from `unit` to the model's unit. An unknown unit is refused."""
        if (name := self.canonical(unit)) is None:
            raise InputError(unknown("unit", unit, (*self.units, *self.per_step)))
        return self.units.get(name) or self.per_step[name] / step_hours


_JOULES_TO_KWH = {"J": 1 / 3.6e6, "kJ": 1 / 3600, "MJ": 1 / 3.6, "GJ": 1e3 / 3.6}
POWER = Quantity(
    {"kW": 1, "W": 1e-3, "MW": 1e3, "GW": 1e6},
    maximum=1e9,
    per_step={"kWh": 1, "Wh": 1e-3, "MWh": 1e3, "GWh": 1e6} | _JOULES_TO_KWH,
)
PROFILE = Quantity({"kW/kW": 1, "W/kW": 1e-3, "%": 1e-2}, maximum=2, tolerance=0.05)
IRRADIANCE = Quantity(
    {"W/m2": 1, "kW/m2": 1e3},
    maximum=2000,
    tolerance=50,
    per_step={"Wh/m2": 1, "kWh/m2": 1e3, "MJ/m2": 1e3 / 3.6, "kJ/m2": 1 / 3.6,
              "J/m2": 1 / 3600, "J/cm2": 1 / 0.36},
)  # fmt: skip
PRICE = Quantity(
    {"/kWh": 1, "/MWh": 1e-3, "cent/kWh": 1e-2}, maximum=1e9, weekly=True, named_anywhere=True
)
FLOW = Quantity({"m3/h": 1, "m3/day": 1 / 24, "L/h": 1e-3}, maximum=1e9, per_step={"m3": 1})
TARIFF = PRICE._replace(minimum=-PRICE.maximum, daily_or_monthly=True)
# The US Geological Survey's reasons for a missing flow, such as ice or faulty equipment.
_NO_READING = "ice eqp ssn bkw rat dis mnt fld pr pmp tst nd"
RIVER = Quantity(
    {"m3/s": 1, "L/s": 1e-3, "m3/h": 1 / 3600, "ft3/s": 0.3048**3, "ML/day": 1 / 86.4},
    maximum=3e5,
    daily_or_monthly=True,
    named_anywhere=True,
    words=dict.fromkeys(_NO_READING.split(), "NaN") | {"dry": "0", "zfl": "0"},
)
AVAILABILITY = Quantity(
    {"share": 1, "%": 1e-2}, maximum=1, weekly=True, words={"true": "1", "false": "0"}
)
SPEED = Quantity(
    {"m/s": 1, "km/h": 1 / 3.6, "kn": 1852 / 3600, "mph": 0.44704}, maximum=120, words={"calm": "0"}
)
TEMPERATURE = Quantity({"deg C": 1}, maximum=65, minimum=-95)
_QUANTITIES = (POWER, PROFILE, IRRADIANCE, PRICE, FLOW, RIVER, SPEED, TEMPERATURE)

_SPELLINGS = {"knots": "kn", "kt": "kn", "kts": "kn", "kmh": "km/h", "kph": "km/h", "mp/h": "mph",
              "ms-1": "m/s", "m/sec": "m/s", "wm-2": "w/m2", "m3/d": "m3/day", "pu": "kw/kw",
              "p.u.": "kw/kw", "c": "degc", "°c": "degc", "mj/hr": "mj/m2", "kw-hr/m2": "kwh/m2",
              "joules": "j", "kwh/h": "kw", "mwh/h": "mw", "cfs": "ft3/s", "cumecs": "m3/s",
              "kilowatts": "kw", "watts": "w", "watt": "w", "megawatts": "mw",
              "kmph": "km/h", "mps": "m/s", "jm-2": "j/m2", "watts/m2": "w/m2", "cms": "m3/s",
              "m3s-1": "m3/s", "m3/sec": "m3/s", "ft3/sec": "ft3/s", "ft3s-1": "ft3/s",
              "cusecs": "ft3/s", "l/sec": "l/s", "ml/d": "ml/day"}  # fmt: skip
# Units in words, as the notes above a table have them.
_IN_WORDS = {
    re.compile(rf"(?i)\b{words}(?:[ _-]per[ _-]|/)sec(?:ond)?\b"): unit
    for words, unit in (
        ("cubic[ _-]f(?:ee|oo)t", "ft3/s"),
        ("cubic[ _-]met(?:er|re)s?", "m3/s"),
        ("lit(?:er|re)s?", "L/s"),
    )
}
_CURRENCY = re.compile(r"^([a-z]{0,2}[$€£¥₹]|(?!kwh|mwh)[a-z]{3}|euros?|currency|kr)/")
_HUNDREDTHS = re.compile(r"^((euro?|us|€)?-?(c|cts?|cents?|¢)|p|pence|[oøö]re|snt|rp\.)/(?=kwh$)")
# A unit that is joined to the last word of a heading, as in "Wind SpeedMPH" or "LoadkWh".
_JOINED = re.compile(
    r"(?:(?<=[A-Za-z]{3})(?i:mph|kmp?h|km/h|kph|knots|cfs|watts/m\^?2)|(?<=[a-z]{2})"
    r"(?:[kKMG]W[hH]?|Kts|MPS)|(?i:(?:(?<=temp)|(?<=temperature))[cfk]))$"
)
# A depth, or an amount in some time: in a river's heading, that is a unit even if it is unknown.
_LEVEL_OR_RATE = re.compile(r"(?i)[cm]?m|ft|feet|met(er|re)s|.{1,12}/(s|sec|min|h|hr|d|day|month)")
# These units are recognised only so that a column in one of them is not read as kW.
_UNSUPPORTED = re.compile(r"[kmg]?va(r|rh)?|k?[av]|hp|°?f|k|ft/s|l|l/(min|day)|gal.*|.*/[km]wh")
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
_IN_BRACKETS = re.compile(r"[\[(]\s*([^\[\]()]*?)\s*[\])]")
_IN_FINAL_BRACKETS = re.compile(_IN_BRACKETS.pattern + r"\s*$")
# A unit of power or energy within a heading, but not in a rating such as 50 kW or in another unit.
_POWER_WORD = re.compile(r"(?i)(?<![^\W_])(?<!/)(?<!\d )(?<!per[ _])([kmg]wh?|wh)(?![^\W_]|\s?/)")
_SPLIT_PREFIX = re.compile(r"(?i)(?<![^\W_])([kmg])[ _](?=wh?(?![^\W_]))")  # as in "k Wh"


def _normalised(unit: str) -> str:
    unit = re.sub(r"[\s^*\[\]()]|â(?=[²³])", "", unit.lower()).replace("²", "2").replace("³", "3")
    unit = re.sub(r"^(m|ft)\ufffd(?=/)", r"\g<1>3", unit)  # a cube that an encoding has lost
    unit = _HUNDREDTHS.sub("cent/", re.sub(r"(?:per|/)([km]wh)[re]?$", r"/\1", unit))
    unit = re.sub(r"â?[º˚°\ufffd](?=[cf]$)", "°", unit)  # all of these stand for the degree sign
    unit = re.sub(r"(?<=w)p\b|(/|per)(step|interval|\d+min)$", "", unit)  # kWp, kWh per step
    return _SPELLINGS.get(unit, unit)


def is_unit(text: str) -> bool:
    """Return whether a text is any unit that is recognised, supported or not."""
    is_supported = any(quantity.canonical(text) for quantity in _QUANTITIES)
    return is_supported or _UNSUPPORTED.fullmatch(_normalised(text)) is not None


def without_unit(heading: str) -> str:
    """Remove a heading's unit. If the unit is in brackets, the text after it is removed too."""
    if unit := next((match for match in _IN_BRACKETS.finditer(heading) if is_unit(match[1])), None):
        return heading[: unit.start()].strip() or heading[unit.end() :].strip()
    if _IN_FINAL_BRACKETS.search(heading):
        return _IN_FINAL_BRACKETS.sub("", heading).strip()
    match = re.fullmatch(r"(.+?)(?: in |[\s_,]+)(\S+)", heading)
    return match[1] if match and is_unit(match[2]) else _JOINED.sub("", heading)


def units_in_text(text: str, quantity: Quantity) -> list[str]:
    """Return the quantity's units in a sentence, but not one from which values were converted."""
    for words, unit in _IN_WORDS.items():
        text = words.sub(unit, text)
    text = re.sub(r"(?i) per (?=[km]wh)| / ", "/", re.sub(r"(?i)\bfrom \S+", "", text))
    parts = (word.strip(".") for word in re.split(r"[\s,;:=()\[\]]+", text))
    return [word for word in parts if quantity.canonical(word)]


def stated_unit(heading: str, cells_below: list[str], quantity: Quantity) -> str | None:
    """Find the unit in a heading or in the cells below it. It may be that of another quantity."""
    heading = _SPLIT_PREFIX.sub(r"\1", heading.translate(_WIDE_BRACKETS))
    in_brackets = (text for text in _IN_BRACKETS.findall(heading) if quantity.canonical(text))
    for text in (*cells_below, *_IN_FINAL_BRACKETS.findall(heading), *in_brackets):
        if is_unit(text):
            return text.strip("[]() ")
    # The unit may be the last words, as in flow_m3_per_h, speed_m_s or load_kw.
    words = re.split(r"[\s_,]+", heading.strip())
    if quantity is RIVER:
        words = [re.sub(r"(?i)^(m3|ft3)s$", r"\1/s", word) for word in words]
    last_three = "/".join(word for word in words[-3:] if word != "per")
    for ending in (last_three, "/".join(words[-2:]), words[-1]):
        if quantity.canonical(ending) and ending.lower() != "j":
            return ending
    if joined := _JOINED.search(heading):
        return joined[0]
    if "temp" in heading.lower() and re.fullmatch(r"(?i)(deg|°)?f|k", words[-1]):
        return words[-1]
    if quantity.named_anywhere and len(named := set(units_in_text(heading, quantity))) == 1:
        return named.pop()
    if quantity is RIVER:
        last_word = [word for word in words[1:][-1:] if len(word) > 1]
        texts = (*cells_below, *_IN_FINAL_BRACKETS.findall(heading), *last_word)
        return next(filter(_LEVEL_OR_RATE.fullmatch, texts), None)
    if quantity is SPEED:
        return {"sknt": "kn", "sped": "mph"}.get(heading)  # the codes of airports' reports
    if quantity is not POWER:
        return None
    if len(units := {word.lower() for word in _POWER_WORD.findall(heading)}) == 1:
        return units.pop()
    return words[-1] if re.fullmatch(r"(?i)[km]va(r|rh)?", words[-1]) else None


def resolve_unit(
    scenario_unit: str | None, file_unit: str | None, quantity: Quantity, step_hours: float
) -> str:
    """Return the unit that the scenario or the file states, or else the model's.

    The two may not disagree. A file's unit that isn't supported needs the scenario to replace it.
    """
    supported = quantity.canonical(file_unit) if file_unit else None
    if scenario_unit is None:
        if file_unit and not supported:
            known = ", ".join((*quantity.units, *quantity.per_step))
            raise InputError(
                f"the file's unit is {file_unit}; convert it to one of {known}, and correct the "
                "heading or set unit"
            )
        return supported or quantity.unit
    factor = quantity.factor(scenario_unit, step_hours)
    if supported and quantity.factor(supported, step_hours) != factor:
        raise InputError(
            f"unit is {scenario_unit}, but the file says {file_unit}; correct or remove one"
        )
    return quantity.canonical(scenario_unit) or scenario_unit
