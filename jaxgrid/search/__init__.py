"""The search for the best designs of a study, and for the minima of a user's function.

Start reading at pipeline.py, which leads from the settings to a `Result`. The optimisers themselves
are in `algorithms/`, and know nothing of studies.
"""
