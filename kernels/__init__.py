"""Physics and economics as pure JAX functions.

Everything here is elementwise: a number may be a scalar or hold one value per design. Inputs are
trusted, because fast min/max on the CPU drops NaN; they are checked before they get here.
"""
