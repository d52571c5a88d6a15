"""The frequency after a loss: governors, batteries and relays."""
