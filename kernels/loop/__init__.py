"""Loops over time steps, compiled to suit each device. Nothing in this folder knows about energy.

A model gives a step function to `scan` or `accumulate` in `timeloop.py`, which is the file to read
first. The other files implement the three ways in which such a loop can run:

- As a plain `lax.scan`, which is the reference for the other two.
- As a fused CPU loop: `cpu.py` has the loop, and `fusion.py` rewrites the step.
- As one GPU kernel: `gpu.py` has the loop, `unrolled_loop.py` rewrites the step, `mosaic.py`
  launches the kernel, and `nesting.py` puts the years of a project's life inside it.

`adjoint.py` gives the last two their gradients, and `simplify.py` shortens its step for a CPU.
`user_function.py` turns a user's function into code that all three can run.

Everywhere, the batch axis of an array is its last axis, with one entry for each design. An array is
"batched" if it has that axis, and "shared" if one value serves all designs.
"""
