"""Tools for the authors of the course. See docs/contributing.md."""
