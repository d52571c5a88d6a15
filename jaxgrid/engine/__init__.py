"""From a model and designs to metrics, on any number of cores, devices and hosts."""
