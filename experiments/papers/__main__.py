"""Reproduce the five papers: their tables, figures and claims, and one page about them all.

Run it as `python -m experiments.papers`. docs/how-to/reproduce-the-papers.md describes the output.
"""

from experiments.papers.command import main

if __name__ == "__main__":
    main(__doc__)
