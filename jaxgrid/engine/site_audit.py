"""Audit one design at each site, from the site's arrays and without loading it again."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NoReturn

import jax
import numpy as np

from .. import devices
from ..errors import Notice
from ..kinds.audit import Audit, Finding
from ..kinds.interface import SimulatedDesign
from . import batch
from .program import Program
from .site_arrays import Site

_MAX_THREADS = 4  # half of an audit is Python code, so more threads would only take memory


def _no_variants(*_: object) -> NoReturn:
    raise TypeError("an audit reads one simulation, and runs no other")


def _audit_of_year(site: Site, numbers: dict[str, float], year: int, repeats: int) -> Audit:
    """Simulate and audit the first realisation, with the program of `Evaluator.view`."""
    structure, auditor, inputs = site.structure, site.auditor, site.inputs
    names = tuple(name for name, one in structure.model.declared.items() if not one.on_request)
    program = Program(
        structure.model, names, structure.paths, (), structure.leaders, structure.uncertain
    )
    if auditor.in_year:
        inputs = inputs._replace(data=auditor.in_year(inputs.data, np.int32(year)))
    shared = np.array([numbers[path] for path in structure.paths], structure.dtype)
    metrics, details = jax.device_get(batch.details(program, shared, inputs, 0, repeats))
    floats = {name: float(metrics[name]) for name in names}
    view = SimulatedDesign(
        numbers, floats, auditor.tables(details), _no_variants, _no_variants, _no_variants, Audit
    )
    return auditor.audit(view, details)


def _audit(site: Site, design: Mapping[str, float], repeats: int) -> Audit:
    """Audit the first year, and the last too where the years differ, as for a search's pick."""
    numbers = site.numbers_of(design)
    first = _audit_of_year(site, numbers, 1, repeats)
    findings, notes = list(first.findings), list(first.notes)
    if site.auditor.in_year and (year := int(numbers["project.years"])) > 1:
        last, given = _audit_of_year(site, numbers, year, repeats), {n.cure for n in notes}
        findings += [
            one._replace(failure=f"in year {year}, {one.failure}") for one in last.findings
        ]
        notes += [
            Notice(f"in year {year}, {note.cause}", note.cure)
            for note in last.notes
            if note.cure not in given
        ]
    # Of the checks that passed, only the topics are kept.
    passed = dict.fromkeys(Finding(one.topic, 0, "") for one in findings if one.excess <= 1)
    return Audit([*passed, *(one for one in findings if one.excess > 1)], notes)


def audit_sites(
    sites: Sequence[Site], designs: Sequence[Mapping[str, float]], report: Callable[[int], None]
) -> list[Audit]:
    """Return the audit of each site's design. `report` gets the number done so far."""
    default_device, audits = devices.chosen(), []

    def audit(site: Site, design: Mapping[str, float]) -> Audit:
        # JAX keeps these two settings for each thread separately.
        with jax.enable_x64(site.structure.dtype == np.float64), jax.default_device(default_device):
            return _audit(site, design, len(sites))

    audits.append(audit(sites[0], designs[0]))  # in this thread, where Ctrl-C stops a compilation
    with ThreadPoolExecutor(min(devices.cores(), _MAX_THREADS)) as pool:
        for one in pool.map(audit, sites[1:], designs[1:]):
            audits.append(one)
            report(len(audits))
    return audits
