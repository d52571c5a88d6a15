"""The result of a comparison of algorithms, and its files."""

from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ..errors import InputError
from ..results import output
from ..results.file_formats import csv_writer
from ..results.labels import Labels
from .attainment import Scale

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Comparison:
    """The result of `Study.compare`: the quality and the time of each algorithm, over seeds.

    Attributes:
        measure: The name of the measure of quality. With several objectives it is "hypervolume",
            measured up to 1.1 where the joint front of all runs spans 0 to 1. With one objective it
            is that metric. It is "z", the largest weighted miss of the preferred values, if a
            single-objective algorithm had several objectives.
        table: A DataFrame with a row for each algorithm. `best`, `mean`, `worst` and `deviation`
            describe the final quality of the runs that met the limits, which `feasible_runs`
            counts. `seconds` is the mean time of a run, without compilation. With "hypervolume",
            `igd`, `igd_plus` and `spread` are means against the joint front; see `indicators`.
        history: A DataFrame with about fifty rows for each run. Its columns are `algorithm`,
            `seed`, `evaluations`, `seconds`, and the measure.
        runs: A DataFrame with a row for each algorithm and seed. It has the last values of
            `history`, any other indicators, and `front_size`. An infeasible run has a `front_size`
            of 0, and NaN for each indicator.
        fronts: A DataFrame with a row for each design on each run's final front: `algorithm`,
            `seed`, the objectives in their usual signs and units, and the design variables. The
            values are those that the search saw, on its random draws and sampled years.
        tests: A DataFrame with a row for each pair, `algorithm` and `other`, which are compared by
            the measure. An infeasible run ranks last. `a12` is the chance that a run of `algorithm`
            beats one of `other`, where a tie counts half. `p` is that of the two-sided Mann-Whitney
            test, and `p_holm` is corrected for the number of pairs. `p_omnibus` tests whether any
            of the algorithms differ. `better` names the winner if `p_holm` is below 0.05, and is
            "undecided" otherwise. `enough_runs` is false if so few runs can never give a winner.
        attainment: A DataFrame of the best results that `attained_by` runs of an `algorithm` reach,
            with their `share_of_runs`. For a front of two objectives, its rows are the corners of
            the best, the median and the worst attainment surface. In any other study they are the
            values of the measure, from the best run to the worst feasible one.
    """

    measure: str
    table: pd.DataFrame
    history: pd.DataFrame
    _terms: Labels = field(default_factory=Labels, repr=False)
    _: KW_ONLY
    runs: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    fronts: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    tests: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    attainment: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    _quality: Scale | None = field(default=None, repr=False)
    _attained: tuple[Scale, ...] = field(default=(), repr=False)

    def plot(self) -> "Figure":
        """Draw each algorithm's median quality against evaluations, with the range over the seeds.

        In the median, a run that has not met the limits counts as the worst. The range is that of
        the feasible runs.

        Returns:
            A matplotlib `Figure`.

        Example:
            >>> import jaxgrid as jg
            >>> study = jg.load("sand-point")
            >>> figure = study.compare(["nsga2"], runs=2, population=32, generations=5).plot()
        """
        from .compare_figures import convergence_figure

        sign = -1 if self.measure == "hypervolume" else 1
        scale = self._quality or Scale(self.measure, sign, self._terms.label(self.measure))
        return convergence_figure(self.history, scale)

    def plot_attainment(self) -> "Figure":
        """Draw the results that each algorithm's runs attain.

        For a front of two objectives, the lines bound the points that one run, half of the runs and
        all runs attain. A surface is absent if fewer runs are feasible. In any other study, a line
        gives the share of runs that reach each value of the measure. With three or more objectives,
        that measure is the hypervolume.

        Returns:
            A matplotlib `Figure`.

        Raises:
            InputError: If the comparison was not made by `Study.compare`, and so has no runs.

        Example:
            >>> import jaxgrid as jg
            >>> study = jg.load("sand-point")
            >>> comparison = study.compare(["nsga2"], runs=2, population=32, generations=5)
            >>> comparison.plot_attainment().savefig("attainment.pdf")
        """
        from .compare_figures import attainment_figure

        if not self._attained:
            raise InputError("this comparison has no runs to draw; make it with Study.compare")
        runs = self.runs.groupby("algorithm", sort=False).size().to_dict()
        return attainment_figure(self.attainment, self._attained, runs)

    def save(self, folder: output.Folder, force: bool = False) -> None:
        """Write each table as a CSV file, and the plots as `convergence.png` and `attainment.png`.

        `table` goes to `compare.csv`. The other tables keep their names, as in `tests.csv`.

        Args:
            folder: The folder for the files. It is made if it does not exist.
            force: Whether to overwrite files of those names.

        Raises:
            InputError: If a file exists and `force` is false, or a file can't be written.

        Example:
            >>> import jaxgrid as jg
            >>> study = jg.load("sand-point")
            >>> study.compare(["nsga2"], runs=2, population=32, generations=5).save("comparison")
        """
        tables = {"compare": self.table.reset_index(), "history": self.history}
        figures = {"convergence": self.plot()}
        if self._attained:
            tables |= {"runs": self.runs, "fronts": self.fronts, "tests": self.tests}
            tables["attainment"], figures["attainment"] = self.attainment, self.plot_attainment()
        files = {Path(folder, f"{name}.csv"): csv_writer(table) for name, table in tables.items()}
        for name, figure in figures.items():
            files[Path(folder, f"{name}.png")] = output.figure_writer(figure)
        output.check_writable(files, force)
        output.write_together(files)
