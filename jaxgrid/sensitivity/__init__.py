"""The response of metrics to a scenario's numbers: by gradients, and over whole ranges."""
