"""The hot loops compile to vector instructions. The code is only generated, so this machine need not run it."""

import inspect
import os
import re
import subprocess
import sys

import numba
import pytest

from filters.numerics import islands, random
from filters.particle import couplings, margins, student_leverage, volatility
from filters.pricing import revaluation

ROW, ROWS, REAL = numba.float32[::1], numba.float32[:, ::1], numba.float64
OPTION = numba.types.UniTuple(REAL, 6)
HOT = {
    volatility._propose: (ROWS, ROW, REAL, REAL, REAL),
    volatility._steer: (ROWS, ROW, *[REAL] * 5),
    volatility._accumulate: (ROWS, ROW),
    volatility._gibbs_sweep: (ROWS, ROWS, numba.int64, REAL[::1], ROW, ROW, ROW),
    student_leverage._propose: (ROWS, ROW, REAL, REAL),
    islands._multiply: (ROW, ROW, ROW),
    random.fill_normal: (ROW, numba.int64),
    margins._fill_block: (ROW, ROW, ROW, numba.boolean),
    couplings._gaussian_log_ratio: (ROW, ROW, ROW),
    couplings._clayton_excess: (ROW, ROW, ROW),
    couplings._gumbel_log_ratio: (ROW, ROW, ROW),
    revaluation._fill_spreads: (REAL, REAL, REAL, ROW, ROW),
    revaluation._fill_european: (OPTION, ROW, ROW, ROW, ROW),
    revaluation._add_premium: (OPTION, numba.types.UniTuple(REAL, 4), ROW, ROW, ROW),
    revaluation._allow_exercise: (OPTION, ROW, ROW),
}


def scalar_kernels(lanes):
    for kernel, signature in HOT.items():
        fresh = numba.njit(signature, error_model="numpy", no_cfunc_wrapper=True)(kernel.py_func)
        bodies = re.findall(r"^define .*?^}", fresh.inspect_llvm(signature), re.DOTALL | re.MULTILINE)
        own = next(body for body in bodies if kernel.__name__ in body.splitlines()[0])
        loops = re.findall(r"^vector\.body\d*:.*?\n\n", own, re.DOTALL | re.MULTILINE)
        if sum(f"<{lanes} x " in loop for loop in loops) < inspect.getsource(kernel.py_func).count("for i in range"):
            yield kernel.__name__


@pytest.mark.slow
@pytest.mark.skipif(os.uname().machine != "x86_64", reason="AVX is x86's")
@pytest.mark.parametrize(("cpu", "lanes"), [("haswell", 8), ("znver4", 16)], ids=["AVX2", "AVX-512"])
def test_every_loop_over_particles_is_vectorised(cpu, lanes):
    script = f"from tests.numerics.test_vectorised import scalar_kernels; print(*scalar_kernels({lanes}))"
    environment = os.environ | {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": ""}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True)
    assert done.stdout.split() == []
