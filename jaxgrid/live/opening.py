"""From a loaded scenario, or a run's folder, to the study of the live page."""

from ..engine.evaluator import Evaluator
from ..results.runs import Result
from ..results.site_results import SitesResult
from ..results.stored import load_result
from ..scenario.search import Objectives, Search
from ..search.settings import with_implied_limits
from ..study import run_folder_of
from .tabs import LiveStudy
from .variants import Variants


def _goals_of_run(evaluator: Evaluator, run: Result) -> dict[str, object]:
    """Return the goals that a run's search was given apart from its scenario, as in Python."""
    written = (run._record.get("source", {}).get("scenario") or {}).get("search", {})
    stated = Search.model_validate(written)
    if not (stated.minimize or stated.maximize):
        stated.minimize = list(evaluator.scenario.default_objectives)
    expected = with_implied_limits(evaluator, stated).to_dict()
    searched, now = run._search.to_dict(), evaluator.scenario.search.to_dict()
    # A key that `--set` has changed stays as it is set.
    return {
        key: searched[key]
        for key in Objectives.model_fields
        if searched[key] != expected[key] and now[key] == stated.to_dict()[key]
    }


def live_study(evaluator: Evaluator, source: str) -> LiveStudy:
    """Make the live study. If `source` is a search's folder, the page goes on from its front."""
    folder = run_folder_of(source, None)
    run = load_result(folder) if folder and evaluator.scenario.kind == "sizing" else None
    if not isinstance(run, Result) or isinstance(run, SitesResult):
        return LiveStudy(Variants(evaluator, {}))
    has_all_variables = evaluator.variables and all(
        path in run.front for path in evaluator.variables
    )
    variants = Variants(evaluator, _goals_of_run(evaluator, run))
    return LiveStudy(variants, run.front if has_all_variables else None)
