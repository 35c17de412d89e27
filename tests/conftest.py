import os

# Before NumPy loads. Every core runs tests already, and an idle BLAS pool spins.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
