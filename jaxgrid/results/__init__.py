"""What a run gives back: its tables, its folder and its report."""
