"""Progressive hedging: mpi-sppy runs the iteration, and compiled scenario models do the solving."""
