"""Optimisers put to work on studies and on users' functions, and what is done with a front."""
