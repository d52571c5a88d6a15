"""A day of microgrids that trade with each other and share a storage truck (Qu et al. 2021).

`schedule.py` turns a search's variables into a schedule within all limits, and `costs.py` prices
that schedule. `ties.py` then removes needless trips and trades.
"""
