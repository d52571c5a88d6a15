"""A plant's tables wired to its files and its kernels, and its flows laid out as columns."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from jax import Array

from ...kernels.plant.bus import Looking
from ...kernels.plant.choosing import one_of
from ...kernels.plant.commitment import Chosen
from ...kernels.plant.forecast import Forecast
from ...kernels.plant.record import Record
from ...kernels.plant.reserve import Reserve
from ...kernels.plant.rules import RULES
from ...kernels.plant.security import Frequency, Response
from ...kernels.plant.system import Survival, System
from ...quantities import Metric
from ...readers.files import Files
from ...scenario.numbers import words_of
from ..interface import Numbers, table_of
from .component import Component, Wires
from .failures import Unreliable, unreliable
from .ratings import Ratings
from .schema import AHEAD, Plant
from .site import Site

_OWN = ("load_kw", "unmet_kw", "spilled_kw", "converter_loss_kw", "capacity_shortage_kw")
_ALWAYS = ("load_kw", "shiftable_kw", "pv_kw", "wind_kw", "diesel_kw", "battery_kw", "mobile_kw",
           "unmet_kw", "spilled_kw", "converter_loss_kw", "capacity_shortage_kw", "battery_soc",
           "diesel_units", "shiftable_units", "mobile_packs_online")  # fmt: skip


def read_site(plant: Plant, files: Files, all_years: bool = False) -> Site:
    site, components = Site(plant, files), dict(plant.components())
    for path, own in components.items():
        own.prepare(site, path)
    inputs = {
        f"{p}.{key}": one for p, own in components.items() for key, one in own.inputs().items()
    }
    site.lay_out(inputs, sum(own.most_load_kw for own in components.values()), all_years)
    for path, own in components.items():
        own.read(site, path)
    site.show_scaled()
    return site


def warn_of_missing(plant: Plant, files: Files, only: Iterable[str] | None = None) -> None:
    """Of prices, or `only` of those with these keys."""
    standing = tuple(f"{path}." for path, own in plant.components() if own.exists)
    for prefix, table in plant.walk():
        for key in getattr(table, "prices", ()):
            if prefix.startswith(standing) and key in table.follows.values():
                renewal = next(own for own, leader in table.follows.items() if leader == key)
                if key not in table.model_fields_set:  # only its replacements will be bought
                    key = renewal
            if key not in table.model_fields_set and (only is None or key in only):
                files.warn(f"{prefix}{key} is not given, so it counts as 0")


def step_slopes(plant: Plant, site: Site, slopes: Record) -> pd.DataFrame:
    """By each series as the simulation reads it, after any resampling."""
    columns: dict[str, Any] = {"load.power": slopes.load_kw}
    for path, own in plant.components():
        for name, column in own.slopes(site, path, slopes.series.get(path)).items():
            columns[name] = columns.get(name, 0) + column
    return pd.DataFrame({"time": site.load.times, **columns})


def series_table(times: pd.DatetimeIndex, columns: dict[str, Any]) -> pd.DataFrame:
    names = dict.fromkeys((*_ALWAYS, *columns))
    # Pages of zeros take no memory. A column that is taken from `columns` is held only once.
    own = {
        name: columns.pop(name) + np.float32(0) if name in columns else np.zeros(len(times), "f4")
        for name in names  # the sum leaves no -0.0
    }
    return pd.DataFrame({"time": times, **own}, copy=False)


class Wired(NamedTuple):
    path: str
    table: type[Component]
    choices: tuple[tuple[str, Any], ...]
    metrics: tuple[str, ...]  # those of its own that the study has


@dataclass(frozen=True)
class Wiring:
    """A plant's choices that aren't numbers."""

    components: tuple[Wired, ...]
    rules: tuple[str, ...]
    commitments: tuple[str, ...]
    failing: tuple[Unreliable, ...]
    frequency: tuple[int, bool, bool] | None  # the first fields of `Frequency`
    forecast: Forecast
    survival: tuple[tuple[str, ...], bool, int, int] | None = None  # and of `Survival`

    @staticmethod
    def of(plant: Plant, step_hours: float) -> "Wiring":
        wired = (
            Wired(path, type(own), tuple(own.choices().items()), own.own_metrics("." in path))
            for path, own in plant.components()
        )
        dispatch, own = plant.dispatch, plant.frequency
        frequency = (own.nominal_hz, own.trip, dispatch.secure) if own else None
        words = words_of(dispatch.rule), words_of(dispatch.commitment)
        return Wiring(
            tuple(wired), *words, unreliable(plant), frequency, dispatch.foreseen(step_hours)
        )

    @property
    def neutral(self) -> dict[str, float]:
        own = {f"{c.path}.{k}": v for c in self.components for k, v in c.table.neutral.items()}
        return {"load.scale": 1, **own}

    @property
    def metrics(self) -> dict[str, Metric]:
        return {f"{c.path}.{k}": c.table.metrics[k] for c in self.components for k in c.metrics}

    def has(self, path: str) -> bool:
        return any(own.path == path for own in self.components)

    def _frequency(self, numbers: Numbers) -> Frequency | None:
        if self.frequency is None:
            return None
        responses = {}
        for path, *_ in self.components:
            if "droop" in (own := table_of(numbers, path)):
                lags_s = (own[key] for key in ("lag_s", "valve_s", "engine_s") if key in own)
                responses[path] = Response(
                    own.get("inertia_s", 0 * own["droop"]), own["droop"], *lags_s
                )
        return Frequency(*self.frequency, responses, **table_of(numbers, "frequency"))

    def system(self, numbers: Numbers, record: Record) -> System:
        reserve = table_of(numbers, "reserve")
        shares = cast(
            list[Array], [numbers.get(f"dispatch.{k}", usual) for k, usual in AHEAD.items()]
        )
        stages = (f"{own.path}.install_year" for own in self.components)
        return System(
            components={
                path: table.wired(Wires(path, numbers, record), **dict(choices))
                for path, table, choices, _ in self.components
            },
            reserve=Reserve(**reserve) if reserve else None,
            frequency=self._frequency(numbers),
            survival=Survival(*self.survival, **table_of(numbers, "survival"))
            if self.survival
            else None,
            failing={own.path: own.wired(Wires(own.path, numbers, record)) for own in self.failing},
            rule=one_of([RULES[own] for own in self.rules], numbers.get("dispatch.rule")),
            commitment=Chosen(self.commitments, numbers.get("dispatch.commitment")),
            setpoint_soc=numbers["dispatch.setpoint_soc"],
            looking=Looking(self.forecast, *shares) if "look_ahead" in self.rules else None,
            load_scale=numbers.get("load.scale"),
            load_growth_rate=numbers.get("load.growth_rate"),
            stage_years=tuple(numbers[path] for path in stages if numbers.given(path)),
        )

    def evidence(
        self, system: System, record: Record, flows: Mapping[str, Array]
    ) -> dict[str, Any]:
        """The flows and ratings that the audit needs beside the columns."""
        unlisted = (f"{one.path}.{flow}" for one in self.components for flow in one.table.audited)
        return {
            "ratings": Ratings.of(system.components),
            "flows": {name: flows[name] for name in unlisted},
            "step_hours": record.step_hours,
            "peak_kw": record.peak_load_kw,
        }

    def columns(self, system: System, flows: Mapping[str, Array]) -> dict[str, Array]:
        """The plant's flows, those of each kind of component together, and each named one's."""
        found, kinds = {name: flows[name] for name in _OWN}, defaultdict(list)
        for own in self.components:
            kinds[own.table].append(own.path)
        for table, paths in kinds.items():
            kernels = [system.components[path] for path in paths]
            for flow, column in table.columns.items():
                each = {f"{path}.{flow}": flows[f"{path}.{flow}"] for path in paths}
                found[column] = table.joined(flow, kernels, list(each.values()))
                found |= each if "." in paths[0] else {}
        if self.frequency:
            told = {k.partition(".")[2]: v for k, v in flows.items() if k.startswith("frequency.")}
            found["nadir_hz"] = self.frequency[0] * (1 - told.pop("deviation"))
            found["rocof_hz_per_s"] = self.frequency[0] * told.pop("slope_per_s")
            found["insecure"] = told.pop("insecure")
            found |= {f"frequency_{name}": column for name, column in told.items()}
        return found
