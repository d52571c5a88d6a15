"""Reproduce Zhou et al. 2018 on the example emergency-station.

The script repeats Tables V to VII and Figs. 3 to 6. It compares three mixes of technologies by
their exact fronts and through many outages, and it compares three optimisers.

    python -m experiments.papers.zhou2018 [--quick] [--out FOLDER]
"""

from experiments.papers import zhou2018_optimisers, zhou2018_outages, zhou2018_schemes
from experiments.papers.command import main
from experiments.papers.reproduction import Reproduction, Settings


def reproduce(settings: Settings) -> Reproduction:
    """Join the results on the three schemes, on their outages, and on the optimisers."""
    fronts = zhou2018_schemes.exact_fronts()
    parts = [
        zhou2018_schemes.reproduce(settings, fronts),
        zhou2018_outages.reproduce(settings),
        zhou2018_optimisers.reproduce(settings, fronts[zhou2018_schemes.FULL_MIX]),
    ]
    return Reproduction(
        title="Zhou et al. 2018: an emergency station",
        citation="B. Zhou, D. Xu, C. Li, Y. Cao, K. W. Chan, Y. Xu and M. Cao, Multiobjective "
        "generation portfolio of hybrid energy generating station for mobile emergency power "
        "supplies, IEEE Transactions on Smart Grid 9(6), 5786-5797, 2018.",
        stand_ins="The catalogue, the truck and the demand are the paper's. Its rule for the "
        "compromise and the outage of its Fig. 6 are not printed, so ours are stand-ins. The "
        "values of its Table VII do not follow from its catalogue, except the environmental costs.",
        tables=[table for part in parts for table in part.tables],
        plots=[plot for part in parts for plot in part.plots],
        claims=[claim for part in parts for claim in part.claims],
        ranges=[stated for part in parts for stated in part.ranges],
        seeds={use: seed for part in parts for use, seed in part.seeds.items()},
        budgets={name: size for part in parts for name, size in part.budgets.items()},
        notes=[note for part in parts for note in part.notes],
    )


if __name__ == "__main__":
    main(__doc__, "zhou2018")
