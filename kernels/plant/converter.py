"""A two-way converter with the batteries and PV behind it. Its rating applies on the AC side."""

import copy
from dataclasses import dataclass
from typing import NamedTuple

from jax import Array

from ..economics.costs import Asset, RatedUnits
from ..loop.arithmetic import greater, lesser
from .roles import Own, Part, Row, Setting, scaled


class Supply(NamedTuple):
    """PV output, and the most that the battery can give (positive) and take (negative)."""

    pv_kw: Array
    discharge_kw: Array
    charge_kw: Array


class Link(Part):
    """The converter in operation. Power is positive from DC to AC."""

    def __init__(self, rating_kw: Array, efficiency: Array) -> None:
        self.rating_kw, self.efficiency = rating_kw, efficiency
        self.input_per_output = 1 / efficiency

    def at(self, row: Row) -> "Link":
        """Without the units that are down."""
        link = copy.copy(self)
        link.rating_kw = scaled(self.rating_kw, self.share_up(row))
        return link

    def _ac_kw(self, dc_kw: Array) -> Array:
        ac_kw = lesser(dc_kw * self.efficiency, dc_kw * self.input_per_output)
        return greater(lesser(ac_kw, self.rating_kw), -self.rating_kw)

    def ac_side(self, dc: Supply) -> Supply:
        """The DC bus as the AC bus sees it, so that dispatch rules need not know of it."""
        pv_kw = lesser(dc.pv_kw * self.efficiency, self.rating_kw)
        least_kw = self._ac_kw(dc.pv_kw + dc.charge_kw)
        return Supply(pv_kw, self._most_kw(dc) - pv_kw, least_kw - pv_kw)

    def _most_kw(self, dc: Supply) -> Array:
        return lesser((dc.pv_kw + dc.discharge_kw) * self.efficiency, self.rating_kw)

    def drop_kw(self, dc: Supply, lost_share: Array) -> Array:
        """The fall in the power that can reach the AC bus, if a share of the PV is lost.

        The batteries make up for PV on the DC side, so no more power has to pass the converter.
        """
        return self._most_kw(dc) - self._most_kw(dc._replace(pv_kw=(1 - lost_share) * dc.pv_kw))

    def draw(self, ac: Supply, wanted_kw: Array) -> tuple[Array, Array]:
        """The power drawn from the DC bus, and the loss, when `wanted_kw` beyond PV is asked for.

        PV that nothing can use is spilled on the DC side, where it causes no loss.
        """
        ac_kw = ac.pv_kw + lesser(wanted_kw, ac.discharge_kw)
        ac_kw = greater(ac_kw, lesser(ac.pv_kw + ac.charge_kw, 0))
        dc_kw = greater(ac_kw * self.input_per_output, ac_kw * self.efficiency)
        return dc_kw, dc_kw - ac_kw


@dataclass(frozen=True, kw_only=True)
class Converter(RatedUnits):
    efficiency: Array

    def part(self, setting: Setting) -> Link:
        return Link(self.total_kw, self.efficiency)

    def assets(self, own: Own) -> dict[str, Asset]:
        return {own.path: self.asset()}
