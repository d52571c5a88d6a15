"""The tables of a plant and their way to the kernels, for both sizing and operation studies.

`schema.py` lists the components, and `component.py` says what each one declares. A scenario becomes
a simulation in three steps: `inputs.py` reads the time series, `structure.py` builds the kernels,
and `columns.py` lays out the simulated flows as a table.
"""
