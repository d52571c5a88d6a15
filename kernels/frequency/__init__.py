"""The system frequency after a loss of generation: governors, batteries and load-shedding relays.

`transient.py` integrates the dynamics, and `settling.py` judges what follows the end of that run.
`nadir.py` is a closed-form estimate for sizing studies.

Throughout, `speed` is the deviation of the frequency per unit: (f - nominal) / nominal.
"""
