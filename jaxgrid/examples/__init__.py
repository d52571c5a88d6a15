"""The bundled examples. Each has a folder with a commented scenario and its data."""

from typing import NamedTuple


class Example(NamedTuple):
    about: str  # one line for the list of examples
    from_pvlib: tuple[str, ...] = ()  # the files that it reads from pvlib's data folder


EXAMPLES = {
    "sand-point": Example(
        "Size PV, wind, battery and diesels for an Alaskan island town", ("703165TY.csv",)
    ),
    "diesel-village": Example(
        "Add PV and a battery to a village with three unequal gensets", ("723170TYA.CSV",)
    ),
    "solar-minigrid": Example(
        "Build a solar mini-grid in two stages, for demand that grows", ("723170TYA.CSV",)
    ),
    "bankable-minigrid": Example(
        "Find a mini-grid's lowest tariff at which a lender's P90 cover is 1.3", ("723170TYA.CSV",)
    ),
    "village-programme": Example(
        "Size a dozen villages from one survey, and rank them for a budget", ("723170TYA.CSV",)
    ),
    "clinic": Example("Keep a clinic running on a line that fails daily", ("723170TYA.CSV",)),
    "arctic-village": Example(
        "Weigh a battery against a heater and hot water in a wind-diesel village", ("703165TY.csv",)
    ),
    "island-outpost": Example(
        "Size an outpost with desalination and mobile packs (Song et al. 2019)", ("703165TY.csv",)
    ),
    "lean-outpost": Example("The outpost with one small genset: packs help out", ("703165TY.csv",)),
    "island-day": Example("Plan an island's day: battery wear against fuel (Tang et al. 2014)"),
    "emergency-station": Example("Load an emergency power truck (Zhou et al. 2018)"),
    "three-microgrids": Example("Plan trades and a storage truck's day (Qu et al. 2021)"),
    "touring-truck": Example("Route a storage truck to three microgrids' peaks (after Qu et al.)"),
    "frequency-testbed": Example("Survive a generator trip (Hong et al. 2018)"),
}
