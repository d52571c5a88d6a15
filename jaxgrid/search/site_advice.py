"""The warnings about each site's design. They are those of advice.py, for one design at a site."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

import pandas as pd

from ..engine.programme import Programme
from ..engine.site_arrays import Site
from ..errors import Notice
from ..quantities import Choice
from . import advice
from .sites import SiteOutcome

# A figure in a sentence, but no digit of a name such as "diesel.g2".
_FIGURES = re.compile(r"(?<![\w.\[])-?\d[\d,.]*(?:e[-+]\d+)?")


def _on_ranges(site: Site, outcome: SiteOutcome) -> Iterator[Notice]:
    """Warn of a range that is no planner's choice, and of a design at an end of a range."""
    structure = site.structure
    facts = [path for path in site.ranges if not isinstance(structure.schema(path), Choice)]
    yield from (
        advice.on_range_of_fact(p) for p in facts if site.ranges[p].min < site.ranges[p].max
    )
    for path, end in site.open_ends:
        span = site.ranges[path]
        is_discrete = path in structure.whole or span.discrete_values is not None
        if (
            path not in facts
            and advice.is_at_end(outcome.design[path], getattr(span, end), span, is_discrete)
            and advice.is_built(structure.schema, path, site.numbers_of(outcome.design))
        ):
            yield advice.on_end_of_range(path, end)


def _on_search(site: Site, outcome: SiteOutcome) -> Iterator[Notice]:
    """Warn of a search that has found no feasible design, or whose design is in doubt."""
    if outcome.misses:
        cause = "no design was found within the limits, so the totals leave that out"
        yield Notice(cause, "sites.csv has the nearest design; widen the ranges")
        return
    if outcome.still_improving:
        cause = "the search was still improving when it ended, so a better design may exist"
        yield Notice(cause, "raise search.generations")
    if outcome.sampling_error > advice.MOST_SAMPLING_ERROR:
        cause = (
            f"the search's sampled years missed the cost by {outcome.sampling_error:.1%}. The "
            "figures are of every year, but a better design may have been passed over"
        )
        yield Notice(cause, "raise search.sample_years")
    if not site.structure.random:
        return
    if outcome.round_number:
        cause = (
            "fresh draws rejected the first design, so the search went on with a margin to "
            "each limit, which makes a design safer and more costly"
        )
        yield Notice(cause, "more uncertainty.realisations would make it smaller")
    counts = site.inputs.realisations, site.inputs._replace(draws=site.fresh_draws).realisations
    sampling = advice.Sampling(*counts, site.structure.model.declared, site.rare_event_dispersion)
    yield from advice.on_rare_events(sampling, outcome.limits, pd.DataFrame([outcome.metrics]))


def site_warnings(site: Site, outcome: SiteOutcome, given: Collection[Notice]) -> list[Notice]:
    """Return the warnings about a site's search and ranges, but none that is `given` already."""
    notices = (*_on_search(site, outcome), *_on_ranges(site, outcome))
    return [notice for notice in notices if notice not in given]


def merged(programme: Programme, by_site: Sequence[Sequence[Notice]]) -> Iterator[Notice]:
    """Give each kind of warning once, and name its sites. The figures are those of the first."""
    by_kind: dict[str, dict[str, Notice]] = defaultdict(dict)
    for name, notices in zip(programme.names, by_site, strict=True):
        for notice in notices:
            kind = notice.cure if _FIGURES.search(notice.cause) else ""
            kind = _FIGURES.sub("", kind or notice)
            by_kind[kind].setdefault(name, notice)
    for by_name in by_kind.values():
        (first, notice), *others = by_name.items()
        if all(other == notice for _, other in others):
            yield notice.at(programme.in_words(list(by_name)))
        else:
            rest = programme.in_words([name for name, _ in others])
            cause = f"{notice.cause}. The same holds, with other figures, at {rest}"
            yield Notice(cause, notice.cure).at(programme.in_words([first]))


def warning_texts(programme: Programme, by_site: Sequence[Sequence[Notice]]) -> list[str]:
    """Return each site's warnings as one text, with those about its files that some site lacks."""
    sites = programme.sites()
    common = set.intersection(*(set(site.warnings) for site in sites))
    return [
        " | ".join(Notice.of(one).cause for one in (*notices, *site.warnings) if one not in common)
        for site, notices in zip(sites, by_site, strict=True)
    ]
