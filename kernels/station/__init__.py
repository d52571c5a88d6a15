"""An emergency power station on a truck (Zhou et al. 2018).

`intervals.py` judges its supply when weather and load are known only as intervals, and `supply.py`
has its totals and its dispatch through an outage.
"""
