"""Microgrids that trade, and a storage truck between them."""
