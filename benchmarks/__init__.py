"""Speed and accuracy beside peers, in the same run. `make benchmarks` runs them and rewrites their figures in docs/."""
