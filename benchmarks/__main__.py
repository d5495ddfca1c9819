"""python -m benchmarks [NAME...]: each in a process of its own, with one BLAS thread."""

import os
import subprocess
import sys

NAMES = (
    "ten_years",
    "cold_start",
    "speed",
    "reading",
    "evidence",
    "strong_copulas",
    "multivariate",
    "three_factor_stream",
    "var_study",
    "nuts",
    "forecasts",
    "bars",
    "live",
    "live_load",
    "alerts",
    "group_study",
    "verdict",
    "copula_study",
    "garch_study",
    "dirty_prices",
    "markets",
    "wide_books",
    "calibration",
    "trading",
    "risk",
    "pricing",
    "contracts",
    "option_book",
    "operations",
    "recovery",
    "older_history",
    "scale",
    "many_books",
    "release",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"unknown benchmark {unknown.pop()}; there are {', '.join(NAMES)}")
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    for name in sys.argv[1:] or NAMES:
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True, env=environment)
