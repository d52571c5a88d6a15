"""A user's own code in a study: a dispatch rule, metrics and components.

`jaxgrid.load` takes that code as arguments, and a scenario file never names any. Each function is
recorded once, when the study is loaded (`tracing.py`). `building.py` is the file to read first.
"""
