"""The results of a run: `Run` and `Result`, the folder that stores them, and the report."""
