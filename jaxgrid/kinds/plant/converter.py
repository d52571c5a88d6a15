"""`[converter]`."""

from typing import Annotated, ClassVar

import numpy as np

from ...kernels.plant import converter
from ...quantities import Key
from ...scenario.numbers import Efficiency
from ..audit import Bounded
from .books import Books, Reading
from .component import Life, RatedUnits, Staged


class Converter(Staged, RatedUnits):
    title: ClassVar = "converter"
    kernel: ClassVar = converter.Converter
    audited: ClassVar = ("kw",)  # on the AC side; positive from DC to AC

    efficiency: Annotated[Efficiency, Key("efficiency, either way", "fraction")] = 0.95
    life_years: Life = 15.0

    @classmethod
    def books(cls, reading: Reading) -> Books:
        kw, rating_kw, efficiency = (
            reading.flow("kw"),
            reading.rating(),
            reading.numbers["efficiency"],
        )
        limits = {"power": Bounded(kw, -rating_kw, rating_kw, "kW")}
        return Books(limits=limits, drawn_kw=np.where(kw > 0, kw / efficiency, kw * efficiency))
