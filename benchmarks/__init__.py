"""Speed beside other packages. Run one with ``python -m benchmarks.bench_NAME``."""
