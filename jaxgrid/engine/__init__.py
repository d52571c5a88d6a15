"""The engine turns a model and designs into metrics, on any number of cores, devices and hosts.

A call of `Study.evaluate` goes through these files, in order:

1. `evaluator.py` holds the study, and checks the designs with `designs.py`.
2. `program.py` makes the model a function of two arrays. `realisations.py` has its random draws.
3. `paths.py` chooses one of the `plans.py`: the device's tuned time loop if that passes the
   `selfcheck.py`, and else the plain scan.
4. `batch.py` cuts the designs into tiles, and runs them on threads and devices. With several
   processes, `hosts.py` first gives each a share of the designs.

A scenario with `[sites]` is a `programme.py`. `site_loading.py` reduces each site to the arrays of
`site_arrays.py`, and `site_batch.py` runs such sites together.

`cache/` stores the compiled code for later runs. `sites.py` runs the designs on a user's series, in
the groups of `site_groups.py`. `function.py` offers all this inside a user's own JAX code, and
`recording.py` adds series to its results. docs/internals.md explains what makes all this fast.
"""
