"""The bundled examples: a folder each, with a commented scenario and its data."""

from pathlib import Path
from typing import NamedTuple

from ..readers.pvlib_parts import pvlib_folder


class Example(NamedTuple):
    about: str
    from_pvlib: tuple[str, ...] = ()  # data that pvlib ships, and so we need not


EXAMPLES = {
    "sand-point": Example(
        "Size PV, wind, battery and diesels for an Alaskan island town", ("703165TY.csv",)
    ),
    "island-outpost": Example(
        "Size an outpost with desalination and mobile packs (Song et al. 2019)", ("703165TY.csv",)
    ),
    "island-day": Example("Plan an island's day: battery wear against fuel (Tang et al. 2014)"),
    "emergency-station": Example("Load an emergency power truck (Zhou et al. 2018)"),
    "three-microgrids": Example("Plan trades and a storage truck's day (Qu et al. 2021)"),
    "frequency-testbed": Example("Survive a generator trip (Hong et al. 2018)"),
}


def locate(name: str) -> tuple[Path, dict[str, Path]]:
    """An example's scenario file, and all its files by name, wherever they lie."""
    folder = Path(__file__).parent / name
    files = {path.name: path for path in sorted(folder.iterdir()) if path.is_file()}
    files |= {file: pvlib_folder() / "data" / file for file in EXAMPLES[name].from_pvlib}
    return folder / f"{name}.toml", files
