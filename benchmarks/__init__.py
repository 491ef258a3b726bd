"""setrelay beside its peers. `python -m benchmarks` measures, and rewrites the docs' figures."""
