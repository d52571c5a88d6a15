"""The live page: the time from a move to its updates, and the settled answer against a full search.

Each sizing example is served over HTTP, as `jaxgrid serve` does. The moves add up, as a user's do.
After each move, `optimize` searches the saved scenario with the example's own settings.

    python -m experiments.benchmarks.live [EXAMPLE ...] [--no-search] [--seed SEED]
"""

import argparse
import http.client
import json
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import jax
import numpy as np

import jaxgrid as jg
from jaxgrid import cache
from jaxgrid.examples import EXAMPLES
from jaxgrid.live.answers import Described
from jaxgrid.live.assumptions import BUDGET, LIMITS, OTHERS, PRICES
from jaxgrid.live.opening import live_study
from jaxgrid.live.saving import SCENARIO, save
from jaxgrid.live.server import LivePage, Server
from jaxgrid.live.tabs import LiveStudy
from jaxgrid.results.goals import Goals
from jaxgrid.search.history import scaled_hypervolume
from jaxgrid.search.result import cost_metric


class Times(NamedTuple):
    """The seconds from a request to its first update, to the settled front, and to the details."""

    first_s: float
    settled_s: float
    complete_s: float


@contextmanager
def served(study: LiveStudy) -> Iterator[str]:
    server = Server(LivePage(study, Path(), "benchmark", print), port=0)
    thread = threading.Thread(target=server.serve_until_stopped)
    thread.start()
    try:
        yield server.address
    finally:
        server.should_exit = True
        thread.join()


def timed_request(address: str, move: int, values: dict[str, Any]) -> Times:
    url = urlsplit(address)
    connection = http.client.HTTPConnection(url.netloc)
    body = json.dumps({"tab": "benchmark", "move": move, "values": values})
    started_s = time.perf_counter()
    connection.request("POST", f"/updates?{url.query}", body)
    seconds: dict[str, float] = {}
    for line in connection.getresponse():
        update = json.loads(line)
        assert update["state"] != "refused", update["message"]
        if update["state"] != "compiling":
            seconds.setdefault(update["state"], time.perf_counter() - started_s)
    connection.close()
    return Times(min(seconds.values()), seconds["settled"], seconds["complete"])


def moves(study: LiveStudy) -> Iterator[tuple[str, float]]:
    """Yield the path of each slider to move, with a factor on its value."""
    assumptions = study.variants.assumptions
    prices = [path for path, assumption in assumptions.items() if assumption.group == PRICES]
    limits = [path for path, item in assumptions.items() if item.group == LIMITS and path != BUDGET]
    yield from [(path, 1.3) for path in prices if path.endswith("fuel_price")][:1]
    yield from [(path, 0.6) for path in prices if path.startswith("battery.")][:1]
    yield from (("load.scale", 1.2), ("project.discount_rate", 1.5))
    yield from [(path, 0.5) for path in limits][:1]
    yield BUDGET, 0.8  # of the recommended design's first investment


def random_moves(study: LiveStudy, seed: int) -> Iterator[tuple[str, float]]:
    """Yield five moves of sliders that are not at 0, each by a factor from 0.5 to 2."""
    rng, assumptions = np.random.default_rng(seed), study.variants.assumptions
    paths = [path for path, item in assumptions.items() if item.group != OTHERS and item.value]
    for index in rng.choice(len(paths), 5, replace=False):
        yield paths[index], round(2 ** rng.uniform(-1, 1), 2)


def against_full_search(study: LiveStudy, described: Described) -> list[float]:
    """Return the recommended design's excess in its objective, and the share of the hypervolume."""
    answer = described.answer
    with TemporaryDirectory() as parent:
        folder = save(study.variants, described, Path(parent), "move")
        try:
            full = jg.load(folder / SCENARIO, {"cases": None}).optimize(bound=False).front
        except jg.InfeasibleError:
            return [np.nan, np.nan]
    if not answer.feasible:
        return [np.inf, 0.0]
    goals = Goals.of(answer.variant.search)
    name = cost_metric(answer.evaluator, goals)
    name = name if name in goals.objectives else goals.objectives[0]
    excess = answer.table[name].min() / full[name].min() - 1
    if len(goals.objectives) == 1:
        return [excess, np.nan]
    volume = scaled_hypervolume(goals.minimised(full))
    return [excess, volume(goals.minimised(answer.table)) / volume(goals.minimised(full))]


def measure(name: str, with_search: bool, seed: int | None, compilations: list[str]) -> None:
    loaded = jg.load(name)
    if loaded._evaluator.scenario.kind != "sizing":
        return
    if loaded._programme:
        loaded = jg.load(name, site=loaded._programme.names[0])
    study = live_study(loaded._evaluator, name)
    assumptions = study.variants.assumptions
    values = {path: item.value for path, item in assumptions.items() if item.group != OTHERS}
    rows = []
    with served(study) as address:
        opening = timed_request(address, 0, values)
        compilations.clear()
        chosen = moves(study) if seed is None else random_moves(study, seed)
        for move, (path, factor) in enumerate(chosen, 1):
            before = study.described("benchmark").row["capex"] if path == BUDGET else values[path]
            assert before is not None
            values[path] = float(f"{before * factor:.4g}")
            times = timed_request(address, move, values)
            rows.append((path, factor, times, study.described("benchmark")))
    print(f"\n{name}: opens in {opening.first_s:.1f} s; {len(compilations)} compilations in moves")
    for path, factor, times, described in rows:
        answer = described.answer
        line = (
            f"  {f'{path} x {factor}':46} first {times.first_s:5.2f} s, settled "
            f"{times.settled_s:5.2f} s, details {times.complete_s:5.2f} s, "
            f"{answer.evaluations:6,} designs"
        )
        if with_search:
            excess, volume = against_full_search(study, described)
            line += f"; against a full search {excess:+.3%}, hypervolume {volume:.3f}"
        print(line if answer.feasible else f"{line}; infeasible", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", nargs="*", default=list(EXAMPLES))
    parser.add_argument("--no-search", action="store_true", help="measure only the times")
    parser.add_argument("--seed", type=int, help="make random moves in place of the usual ones")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jg.InputWarning)
    cache.cache_compiled_code()
    compilations: list[str] = []

    def count(event: str, duration_s: float, **details: object) -> None:
        if event.endswith("backend_compile_duration"):
            compilations.append(event)

    jax.monitoring.register_event_duration_secs_listener(count)
    for name in arguments.examples:
        measure(name, not arguments.no_search, arguments.seed, compilations)


if __name__ == "__main__":
    main()
