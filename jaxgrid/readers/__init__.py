"""Users' files, checked and turned into arrays."""
