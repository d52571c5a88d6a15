"""An emergency station's supply, and judgement by intervals."""
