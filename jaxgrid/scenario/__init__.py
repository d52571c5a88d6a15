"""The tables that every scenario shares, and the validation of its keys and numbers."""
