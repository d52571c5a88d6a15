"""One time step of the plant. Start at `step.py`. Nothing here imports a component."""
