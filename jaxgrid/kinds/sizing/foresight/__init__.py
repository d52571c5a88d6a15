"""What perfect foresight could do: a bound on any design, and the best dispatch of one."""
