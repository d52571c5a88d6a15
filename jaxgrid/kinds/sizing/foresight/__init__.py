"""Linear programs with perfect foresight: a bound on any design, and the best dispatch of one.

Each component's table declares its linear model; see `plant/linear_model.py`.
"""
