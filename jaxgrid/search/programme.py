"""The search of a scenario with `[sites]`, from start to end.

1. All sites are loaded, and the settings are checked (sites.py), before any search.
2. Each site's design is found and checked (sites.py), with checkpoints (site_checkpoint.py).
3. Each design is audited (engine/site_audit.py), and gets its warnings (site_advice.py).
4. site_result.py adds the sites up, and ranks them with site_ranking.py.
"""

from collections.abc import Mapping
from pathlib import Path

from ..cache.keys import key_of
from ..engine.evaluator import Evaluator
from ..engine.programme import Programme
from ..engine.site_audit import audit_sites
from ..results import folder as folders
from ..results.record import identity
from ..results.runs import Result
from ..results.site_results import TABLES
from ..results.stored import load_result
from . import advice, resumable
from .checkpoint import Checkpoint
from .progress import progress_bar
from .site_checkpoint import SiteProgress
from .site_ranking import ranking
from .site_result import make_sites_result
from .sites import search_sites, site_settings


def optimize_sites(
    evaluator: Evaluator,
    programme: Programme,
    changes: Mapping[str, object],
    shown: bool,
    out: Path | None,
    resume: bool,
    force: bool,
) -> Result:
    """Search at every site, and save the result in `out` if given. See `Study.optimize`."""
    with progress_bar("Reading the sites", len(programme.table.rows), shown) as report:
        report(len(programme.sites(report)))
    search, notices = site_settings(evaluator, programme, changes)
    ranking(programme)
    notices = [*programme.warnings(), *advice.on_ranges(evaluator), *notices]
    new_limits = limits if isinstance(limits := changes.get("limits"), Mapping) else {}

    def run(progress: SiteProgress) -> Result:
        outcome = search_sites(evaluator, programme, search, new_limits, progress, shown)
        designs = [found.design for found in outcome.sites]
        with progress_bar("Auditing the sites", len(designs), shown) as report:
            audits = audit_sites(programme.sites(), designs, report)
        return make_sites_result(evaluator, programme, search, outcome, audits, notices)

    if out is None:
        return run(SiteProgress())
    code = key_of("code", ())
    software = {"versions": folders.versions(), "code": code}
    checkpoint = Checkpoint(out, identity(evaluator, search=search) | software)
    has_checkpoint, earlier = resumable.earlier_search(out, checkpoint, resume, force)
    same_code = code is not None and earlier.get("code") == code
    if earlier:
        resumable.refuse_changed_inputs(evaluator, search, out, earlier, same_code)
        if not has_checkpoint and "sites" in earlier:
            return load_result(out)
        notices += resumable.on_other_versions(earlier["versions"])
        evaluator.files.release(out / "run.json")
        force |= earlier.get("command", "optimize") == "optimize"
    folders.check_run_writable(out, TABLES, force)
    with resumable.deferring_ctrl_c() as pressed:
        progress = SiteProgress(checkpoint, pressed.is_set)
        if resume and has_checkpoint:
            with folders.refusing_damage(checkpoint.path):
                progress.restore(same_code)
        result = run(progress)
        result._record["warnings"] += checkpoint.notices
        result._record["code"] = code
        result.save(out, force)
        checkpoint.path.unlink(missing_ok=True)
    return result
