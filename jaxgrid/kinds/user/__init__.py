"""A user's own code in a study: a dispatch rule, metrics and components.

`jaxgrid.load` takes that code as arguments, and a scenario file never names any. `tracing.py`
records each function once, when the study is loaded.
"""
