"""Replace a plant's time series inside compiled code, for a user's `inputs`.

Loading derives much from a series: the peak load, the irradiance by direction, the speeds in air of
standard density. A replacement derives the same in JAX. So its result equals that of a scenario
with the new series, and has derivatives with respect to that series.

    plant.py: the load, and the replacements of all components together.
    base.py: the interface of a component's replacement, and the one that derives nothing.
    sky.py, wind.py, utility.py: the components that derive something.
"""
