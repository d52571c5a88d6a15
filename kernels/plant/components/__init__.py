"""The physics and the costs of each component. `pumped.py` is a short, complete example."""
