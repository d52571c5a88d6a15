"""An isolated plant: a component a file, the bus that joins them, and the dispatch rules."""
