"""The metrics of a frequency study."""

from ...quantities import Metric

_RELIABILITY = {
    "battery_units": Metric(
        "number of batteries", "units", definition="The number of battery units over all buses."
    ),
    "caidi_hours": Metric(
        "length of an interruption",
        "h",
        definition="CAIDI, the mean length of an interruption: `saidi_hours` / `saifi`. Batteries "
        "lower it only by adding short failures, so read the three indices together.",
    ),
    "saifi": Metric(
        "interruptions for each customer",
        "per year",
        definition="SAIFI, the number of interruptions that the average customer has in a year.",
    ),
    "saidi_hours": Metric(
        "time without supply for each customer",
        "h/year",
        definition="SAIDI, the hours in a year for which the average customer has no supply.",
    ),
}
# These need the transient. With several events, each is its worst value over the events.
DYNAMIC = {
    "nadir_hz": Metric(
        "lowest frequency",
        "Hz",
        more_is_better=True,
        definition="The lowest frequency up to `grid.hold_s`. For an unsettled run it is the "
        "lowest so far, and for a collapse the frequency of the collapse. With several events, "
        "this and the other metrics of the transient are each the worst over the events.",
    ),
    "final_hz": Metric(
        "settled frequency",
        "Hz",
        more_is_better=True,
        definition="The frequency at `grid.hold_s`. For an unsettled run it is the frequency at "
        "`grid.duration_s`, and for a collapse the frequency of the collapse.",
    ),
    "rocof_hz_per_s": Metric(
        "steepest change of frequency",
        "Hz/s",
        definition="The largest rate of change of frequency (RoCoF) in the run, up or down.",
    ),
    "shed_kw": Metric(
        "load shed",
        "kW",
        always_shown=True,
        definition="The load of the relay stages that tripped during the run.",
    ),
    "stages_tripped": Metric(
        "relay stages that trip",
        "stages",
        definition="The number of relay stages that tripped during the run.",
    ),
    "collapsed": Metric(
        "whether the frequency collapses",
        "0 or 1",
        definition="1 if the deviation reaches `grid.collapse_share` in the run, or is sure to "
        "reach it later whatever the relays do. A search keeps it at 0.",
    ),
    "unsettled": Metric(
        "whether it fails to settle",
        "0 or 1",
        definition="0 if the run ends near a steady state that lasts until `grid.hold_s` without "
        "tripping another stage, and otherwise 1. A search keeps it at 0.",
    ),
}
_MARGIN = {
    "shed_margin": Metric(
        "room for more load in the stages",
        "fraction",
        more_is_better=True,
        definition="`relay.max_shed_share` less the share of the load that all stages hold, "
        "whether they trip or not. A search keeps it at 0 or above.",
    ),
}
METRICS = _RELIABILITY | DYNAMIC | _MARGIN
