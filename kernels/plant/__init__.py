"""The simulation of a microgrid's plant.

From the metrics down to one time step, a design goes through these files:

    simulation.py   runs a batch of designs; metrics.py and finance.py compute their metrics
    totals.py       adds up the flows of all steps, from the cyclic state
    system.py       builds the time loop from the components
    bus/step.py     one time step, as a chain of pure stages

`components/` has the physics and the costs of each component, and `rules/` the dispatch rules.
"""
