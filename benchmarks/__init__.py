"""Every figure in the docs comes from `python -m benchmarks.NAME`. See docs/benchmarks.md."""

import os

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
    os.environ[_name] = "1"
