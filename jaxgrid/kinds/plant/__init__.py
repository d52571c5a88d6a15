"""What sizing and operation share: a plant's tables, its series, and its wiring to the kernels."""
