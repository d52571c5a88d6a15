"""One time step of an isolated grid: who supplies what. It knows roles, and no component."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..loop.arithmetic import between, exceeds, greater, lesser, ratio
from ..loop.repeating import Levels
from .commitment import Chosen
from .converter import Link, Supply
from .diesel import Genset
from .fleet import Fleet
from .forecast import Forecast, lacking_kw
from .reserve import Reserve
from .roles import (
    ZERO,
    Flexible,
    Flows,
    Line,
    Offer,
    Part,
    Row,
    Setting,
    Source,
    Store,
    Terms,
    Vessel,
    scaled,
    total,
)
from .rules.situation import Outlook, Rule, Situation
from .security import Frequency, Moment, Watch
from .sharing import shared_out
from .trade import Trade

State = dict[str, Array]  # every part's levels, as "path.level"


class Given(NamedTuple):
    """What a step is given."""

    load_kw: Array
    series: dict[str, Any]
    plans: dict[str, Any]
    outages: dict[str, Any]  # each an `Out`, by the time that the bus sees it
    ahead: list[Any]  # for each window of a forecast, the mean load and sources' series


class Looking(NamedTuple):
    forecast: Forecast
    run_share: Array
    fill_share: Array


@dataclass
class _Step:
    """A step as its stages fill it in. Powers are means over it; a store's is positive as it gives.

    made + diesel + line + stores + unmet = load + flexible loads + spilled + converter loss
    """

    given: Given
    levels: dict[str, Levels]
    flows: dict[str, Flows] = field(default_factory=lambda: defaultdict(dict))
    offers: dict[str, Offer] = field(default_factory=dict)
    stores_kw: dict[str, Array] = field(default_factory=dict)
    dc: Supply = field(init=False)  # behind the converter
    ac: Supply = field(init=False)  # the same, as the load sees it
    link: Link | None = None  # without the units that are down
    fleet: Fleet | None = None
    terms: Terms | None = None
    trade: Trade | None = None
    storage_kw: tuple[Array, Array] = (ZERO, ZERO)  # what those stores can give and take
    # By a source's `kind`: the output that reaches the load without passing a converter.
    direct_kw: dict[str, Array] = field(default_factory=dict)
    made_kw: Array = ZERO
    deficit_kw: Array = ZERO  # left for gensets, stores and the line; negative in a surplus
    ready_kw: Array = ZERO  # that the stores and the line can give
    most_kw: Array = ZERO  # with the gensets
    needed_kw: Array = ZERO  # by flexible loads; see `Taken`
    optional_kw: Array = ZERO
    lacking_kw: Array = ZERO
    diesel_kw: Array = ZERO
    line_kw: Array = ZERO  # positive as the plant imports
    asked_kw: Array = ZERO  # of the stores, by the rule
    unmet_kw: Array = ZERO
    shortage_kw: Array = ZERO
    loss_kw: Array = ZERO
    battery_kw: Array = ZERO

    def row(self, path: str) -> Row:
        return Row(
            self.given.series.get(path), self.given.plans.get(path), self.given.outages.get(path)
        )

    def levels_of(self, path: str, store: Store) -> Levels:
        return self.levels[path] | (self.levels[store.vessel] if store.vessel else {})

    def keep(self, path: str, store: Store, levels: Levels) -> None:
        shared = self.levels[store.vessel] if store.vessel else {}
        self.levels[path] = {name: own for name, own in levels.items() if name not in shared}
        shared.update({name: levels[name] for name in shared})

    def converter_drop_kw(self, lost_share: Array) -> Array:
        """See `Link.drop_kw`."""
        if self.link is None or self.dc.pv_kw is ZERO:
            return ZERO
        return self.link.drop_kw(self.dc, lost_share)

    def can_give_kw(self, stores: Mapping[str, Store]) -> Array:
        return total(self.offers[path].give_kw for path in stores)

    def can_take_kw(self, stores: Mapping[str, Store]) -> Array:
        return total(self.offers[path].take_kw for path in stores)


class Bus:
    """The plant in operation. Parts are unrolled when tracing, so an absent one costs nothing."""

    def __init__(
        self,
        parts: Mapping[str, Part],
        setting: Setting,
        rule: Rule,
        commitment: Chosen,
        reserve: Reserve | None,
        frequency: Frequency | None,
        looking: Looking | None,
    ) -> None:
        def playing(role: type) -> dict[str, Any]:
            return {path: part for path, part in parts.items() if isinstance(part, role)}

        record, self.marks, self.looking = setting.record, setting.marks, looking
        self.sources: dict[str, Source] = playing(Source)
        self.stores: dict[str, Store] = playing(Store)
        self.loads: dict[str, Flexible] = playing(Flexible)
        self.gensets: dict[str, Genset] = playing(Genset)
        self.links: dict[str, Link] = playing(Link)  # one at most
        self.lines: dict[str, Line] = playing(Line)  # likewise
        self.vessels: dict[str, Vessel] = playing(Vessel)
        self.batteries, self.storage, self.backups, self.charged = (
            {path: store for path, store in self.stores.items() if store.use == use}
            for use in ("battery", "storage", "backup", "load")
        )
        self.fleet = Fleet.of(self.gensets, commitment, record) if self.gensets else None
        self.rule, self.reserve, self.secure = rule, reserve, frequency and frequency.secure
        self.watch = Watch(frequency, list(self.gensets), record) if frequency else None
        if looking and self.fleet:
            batteries = self.batteries.values()
            returned_kwh = total(battery.round_trip * battery.capacity_kwh for battery in batteries)
            trip = ratio(returned_kwh, total(battery.capacity_kwh for battery in batteries))
            trip *= math.prod(link.efficiency**2 for link in self.links.values())
            self._fill_share = looking.fill_share * self.fleet.worth_filling(trip)
        full_kw = total(battery.capacity_kwh for battery in self.batteries.values())
        full_kw /= record.step_hours
        self._rounding_kw = greater(8 * jnp.finfo(full_kw.dtype).eps * full_kw, record.tolerance_kw)
        self.residue_kw, self.steepness_per_kw = record.residue_kw, record.steepness_per_kw

    def step(self, state: State, given: Given) -> tuple[State, Flows]:
        """The next state, and the flows: the plant's, and each part's as "path.flow"."""
        now = _Step(given, defaultdict(dict))
        for name, level in state.items():
            path, _, own = name.rpartition(".")
            now.levels[path][own] = level
        self._gather_offers(now)
        self._run_flexible_loads(now)
        self._call_on_backups(now)
        self._dispatch(now)
        self._settle_stores(now)
        return _by_path(now.levels), self._account(now) | _by_path(now.flows)

    def _gather_offers(self, now: _Step) -> None:
        """What the sources make, and what the stores and gensets can give, with units out."""
        behind_kw, direct_kw = list[Array](), defaultdict[str, list[Array]](list)
        for path, source in self.sources.items():
            up = source.share_up(now.row(path))
            now.flows[path] = {k: scaled(kw, up) for k, kw in source.made(now.row(path)).items()}
            (behind_kw if source.behind_converter else direct_kw[source.kind]).append(
                now.flows[path]["kw"]
            )
        for path, store in self.stores.items():
            offer = store.offer(now.levels_of(path, store), now.row(path))
            up = store.share_up(now.row(path))
            if store.vessel and now.row(store.vessel).out:
                up = scaled(self.vessels[store.vessel].share_up(now.row(store.vessel)), up)
            # Rounding can overfill a store, which then seems to supply power. With a utility
            # connection, that would lower the import or start a fuel cell.
            take_kw = lesser(0, offer.take_kw) if self.lines else offer.take_kw
            now.offers[path] = offer._replace(
                give_kw=scaled(offer.give_kw, up), take_kw=scaled(take_kw, up)
            )
            now.keep(path, store, offer.levels)
            now.flows[path] = offer.flows
        now.ac = now.dc = Supply(
            total(behind_kw), now.can_give_kw(self.batteries), now.can_take_kw(self.batteries)
        )
        for path, link in self.links.items():
            now.link = link.at(now.row(path))
            now.ac = now.link.ac_side(now.dc)
        now.direct_kw = {kind: total(own) for kind, own in direct_kw.items()}
        now.made_kw = total(now.direct_kw.values()) + now.dc.pv_kw
        now.deficit_kw = now.given.load_kw - total(now.direct_kw.values()) - now.ac.pv_kw
        now.direct_kw.pop("", None)
        if behind_kw:
            unconverted_kw = ZERO if now.link else now.dc.pv_kw
            now.direct_kw["pv"] = now.direct_kw.get("pv", ZERO) + unconverted_kw
        now.storage_kw = now.can_give_kw(self.storage), now.can_take_kw(self.storage)
        now.ready_kw = now.ac.discharge_kw + now.storage_kw[0]
        for path, line in self.lines.items():
            now.terms = line.terms(now.row(path))
            now.ready_kw += now.terms.import_kw
        now.most_kw = now.ready_kw
        if self.fleet:
            outs = [now.row(path).out for path in self.gensets]
            now.fleet = self.fleet.at([now.levels[path] for path in self.gensets], outs)
            now.most_kw += now.fleet.rating_kw(now.fleet.available)

    def _run_flexible_loads(self, now: _Step) -> None:
        """They run if they must and can, or if a surplus powers them. Ordinary loads come first."""
        for path, load in self.loads.items():
            spare_kw = now.most_kw + now.can_give_kw(self.backups) - now.deficit_kw
            surplus_kw = now.can_take_kw(self.charged) - now.deficit_kw - now.optional_kw
            taken = load.take(now.levels[path], now.row(path), spare_kw, surplus_kw)
            now.levels[path], now.flows[path] = taken.levels, taken.flows
            now.needed_kw += taken.needed_kw
            now.optional_kw += taken.optional_kw
            now.lacking_kw += taken.lacking_kw
            now.deficit_kw += taken.needed_kw

    def _call_on_backups(self, now: _Step) -> None:
        """They give what the plant can't. A store that is a load takes what it still can."""
        for path in (*self.backups, *self.charged):
            offer = now.offers[path]
            limits_kw = (ZERO, offer.give_kw) if path in self.backups else (offer.take_kw, ZERO)
            now.stores_kw[path] = between(now.deficit_kw - now.most_kw, *limits_kw)
            now.deficit_kw -= now.stores_kw[path]

    def _dispatch(self, now: _Step) -> None:
        """The rule sets the gensets. A line's price, or the frequency, may overrule it."""
        firm_kw = beyond_kw = now.deficit_kw - now.ready_kw
        if self.reserve:
            firm_kw += self.reserve.required_kw(now.given.load_kw + now.needed_kw, now.direct_kw)
            firm_kw += now.converter_drop_kw(self.reserve.pv_share)
        if self.loads:  # what can stop at any time needs no reserve
            now.deficit_kw += now.optional_kw
            beyond_kw += now.optional_kw
        now.asked_kw, running_kw = now.deficit_kw, ZERO
        units: tuple[Array, ...] = ()
        if now.terms:
            until = partial(self._until, now)
            now.trade = Trade(now.terms, now.deficit_kw, now.ac, until, now.storage_kw)
        if fleet := now.fleet:
            below_kw = (own.below_setpoint_kw(now.levels[p]) for p, own in self.batteries.items())
            take_kw = now.ac.charge_kw + now.can_take_kw(self.backups)
            situation = Situation(
                now.deficit_kw,
                beyond_kw,
                take_kw,
                firm_kw,
                total(below_kw),
                self._rounding_kw,
                self._outlook(now),
            )
            situation = now.trade.situation(situation) if now.trade else situation
            chosen = self.rule(fleet, situation)
            if now.trade:
                chosen = now.trade.cheaper(fleet, situation, chosen)
            if self.watch and self.secure:
                chosen = self.watch.secured(fleet, self._moment(now, self.watch), situation, chosen)
            units, now.diesel_kw, now.asked_kw = chosen
            running_kw, shares_kw = fleet.rating_kw(units), fleet.shares_kw(units, now.diesel_kw)
            for (path, genset), own, kw in zip(self.gensets.items(), units, shares_kw, strict=True):
                now.levels[path], now.flows[path] = genset.after(
                    now.levels[path], own, kw, now.row(path).out
                )
        if now.trade:
            now.line_kw = now.trade.import_kw(now.diesel_kw)
            now.asked_kw = now.deficit_kw - now.diesel_kw - now.line_kw
        if self.watch:
            now.flows["frequency"] = self.watch.judged(
                fleet, self._moment(now, self.watch), units, now.diesel_kw
            )
        now.unmet_kw = self._beyond_residue(beyond_kw - now.diesel_kw)
        now.shortage_kw = self._beyond_residue(firm_kw - running_kw)

    def _outlook(self, now: _Step) -> Outlook | None:
        if not self.looking:
            return None
        later_kw = []
        for steps, (kw, series) in zip(self.looking.forecast.windows, now.given.ahead, strict=True):
            made = (own.made(Row(series[path], None))["kw"] for path, own in self.sources.items())
            later_kw.append(steps * (kw - total(made)))
        stored_kw, to_full_kw = (
            total(own.to_mark_kw(now.levels[path], mark) for path, own in self.batteries.items())
            for mark in ("empty", "full")
        )
        short_kw = lacking_kw(now.deficit_kw - now.storage_kw[0], later_kw, stored_kw, -to_full_kw)
        return Outlook(short_kw, self.looking.run_share, self._fill_share)

    def _until(self, now: _Step, mark: str) -> Supply | None:
        if mark not in self.marks:
            return None
        kw = total(own.to_mark_kw(now.levels[path], mark) for path, own in self.batteries.items())
        give_kw, take_kw = (
            between(kw, ZERO, now.dc.discharge_kw),
            between(kw, now.dc.charge_kw, ZERO),
        )
        dc = Supply(now.dc.pv_kw, give_kw, take_kw)
        return now.link.ac_side(dc) if now.link else dc

    def _moment(self, now: _Step, watch: Watch) -> Moment:
        ratings_kw = {path: now.offers[path].give_kw for path in self.batteries}
        if now.link and ratings_kw:
            passed = now.link.rating_kw / greater(now.dc.discharge_kw, now.link.rating_kw + 1e-9)
            ratings_kw = {path: kw * passed for path, kw in ratings_kw.items()}
        load_kw = now.given.load_kw + now.needed_kw + now.optional_kw
        drops_kw = {kind: watch.lost_shares[kind] * kw for kind, kw in now.direct_kw.items()}
        if "pv" in drops_kw:
            drops_kw["pv"] += now.converter_drop_kw(watch.lost_shares["pv"])
        return Moment(load_kw, now.deficit_kw, drops_kw, now.ac, ratings_kw, now.storage_kw)

    def _settle_stores(self, now: _Step) -> None:
        """A surplus goes to the backups, the batteries, other storage, and then the line."""
        asked_kw = now.asked_kw
        for path in self.backups:
            charging_kw = between(asked_kw, now.offers[path].take_kw, ZERO)
            now.stores_kw[path] += charging_kw
            asked_kw -= charging_kw
        first_kw = now.trade.first_kw if now.trade else now.ac.discharge_kw
        # Within a store's limits, exactly nothing is left. A plain difference could leave
        # rounding, as the compiler may compute a value twice, and that would start a fuel cell.
        left_kw = greater(asked_kw - first_kw, 0) + lesser(asked_kw - now.ac.charge_kw, 0)
        for path, store in self.storage.items():
            now.stores_kw[path] = kw = store.accepted_kw(left_kw, now.offers[path])
            left_kw = lesser(left_kw - kw, greater(left_kw - now.offers[path].give_kw, 0))
            asked_kw -= kw
        if now.terms:
            spare_kw = between(now.ac.charge_kw - asked_kw, ZERO, now.line_kw + now.terms.export_kw)
            now.line_kw, asked_kw = now.line_kw - spare_kw, asked_kw + spare_kw
            for path, line in self.lines.items():
                now.levels[path], now.flows[path] = line.after(
                    now.levels[path], now.row(path), now.terms, now.line_kw
                )
        if now.link:
            drawn_kw, now.loss_kw = now.link.draw(now.ac, asked_kw)
            now.flows |= {path: {"kw": drawn_kw - now.loss_kw} for path in self.links}
            asked_kw = drawn_kw - now.dc.pv_kw
        if self.batteries:
            now.battery_kw = between(asked_kw, now.dc.charge_kw, now.dc.discharge_kw)
            now.stores_kw |= shared_out(now.battery_kw, self.batteries, now.offers)
        for path, store in self.stores.items():
            levels, flows = store.after(now.levels_of(path, store), now.stores_kw[path])
            now.keep(path, store, levels)
            now.flows[path] |= flows
        now.flows |= {path: now.levels[path] for path in self.vessels}

    def _account(self, now: _Step) -> Flows:
        """The plant's own flows. Its demand includes the backups' net charging."""
        others_kw = total(now.stores_kw[path] for path in (*self.backups, *self.charged))
        taken_kw = now.needed_kw + now.optional_kw
        surplus_kw = now.made_kw - now.given.load_kw + now.diesel_kw + now.battery_kw
        surplus_kw += now.line_kw + total(now.stores_kw[path] for path in self.storage)
        if now.link:  # behind a full converter, PV can spill while load goes unmet
            surplus_kw += now.unmet_kw - now.loss_kw
        demand_kw = now.given.load_kw + (taken_kw + now.lacking_kw) - others_kw
        unmet_kw = now.unmet_kw + now.lacking_kw
        return {
            "load_kw": now.given.load_kw,
            "demand_kw": demand_kw,
            "renewable_kw": now.made_kw,
            "bought_carried_kw": self._carried(now, demand_kw - unmet_kw),
            "unmet_kw": unmet_kw,
            "outage": exceeds(unmet_kw, 0, self.steepness_per_kw),
            "spilled_kw": self._beyond_residue(surplus_kw + others_kw - taken_kw),
            "converter_loss_kw": now.loss_kw,
            "capacity_shortage_kw": now.shortage_kw + now.lacking_kw,
        }

    def _carried(self, now: _Step, served_kw: Array) -> Array:
        """The load that diesel output and imports serve, now or later through a store.

        They go to the load, and then to the stores, before renewables do.
        """
        bought_kw = now.diesel_kw + greater(now.line_kw, 0) if self.lines else now.diesel_kw
        carried_kw = lesser(bought_kw, served_kw)
        left_kw = bought_kw - carried_kw
        charge_kw = greater(-now.battery_kw, 0)
        beyond_kw = greater(left_kw - charge_kw, 0)
        for path, store in self.storage.items():
            stored_kw = between(-now.stores_kw[path], ZERO, beyond_kw)
            carried_kw, beyond_kw = carried_kw + store.round_trip * stored_kw, beyond_kw - stored_kw
        if not self.batteries:
            return carried_kw
        returned, *others = (own.round_trip for own in self.batteries.values())
        if others:
            kept_kw = total(own.round_trip * now.stores_kw[p] for p, own in self.batteries.items())
            returned = -kept_kw / greater(charge_kw, self.residue_kw)
        if now.link:
            left_kw = lesser(left_kw, now.link.rating_kw) * now.link.efficiency
            returned *= now.link.efficiency
        return carried_kw + returned * lesser(left_kw, charge_kw)

    def _beyond_residue(self, power_kw: Array) -> Array:
        return jnp.where(power_kw > self.residue_kw, power_kw, 0)


def _by_path(nested: Mapping[str, Mapping[str, Array]]) -> dict[str, Array]:
    return {f"{path}.{name}": value for path, own in nested.items() for name, value in own.items()}
