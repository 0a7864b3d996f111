import os

# Before numpy loads. Idle BLAS threads spin, which on two cores starves the daemons under test.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
