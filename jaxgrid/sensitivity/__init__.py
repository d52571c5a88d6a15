"""How metrics move with a scenario's numbers: locally, by gradients, and over ranges."""
