"""Time loops for each kind of device, and arithmetic with slopes. It knows nothing of energy."""
