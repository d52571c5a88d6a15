"""Money: what equipment costs over a project, year by year, and what that returns."""
