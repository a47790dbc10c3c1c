"""Side-by-side timings and long statistical studies. Run them with ``python -m benchmarks``."""
