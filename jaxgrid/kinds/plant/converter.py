"""`[converter]`."""

from typing import Annotated, ClassVar

from ...kernels.plant import converter
from ...quantities import Key
from ...scenario.numbers import Efficiency
from .component import Life, RatedUnits, Staged


class Converter(Staged, RatedUnits):
    title: ClassVar = "converter"
    kernel: ClassVar = converter.Converter
    columns: ClassVar = {"kw": "converter_kw"}

    efficiency: Annotated[Efficiency, Key("efficiency, either way", "fraction")] = 0.95
    life_years: Life = 15.0
