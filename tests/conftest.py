import os

# Test processes run side by side, and thread pools that spin would slow them all.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")
