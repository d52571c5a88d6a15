"""Charts as plain data, drawn in a page or by matplotlib."""
