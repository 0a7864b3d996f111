"""The `fadeline` command. Commands import what is slow to load when they run, so that each starts quickly."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy loads: these matrices are too small to share out
