"""Speed and memory against peers, and the paper's experiments. Run it with `python -m benchmarks`."""
