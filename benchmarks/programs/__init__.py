"""Classic stochastic programs, for the benchmarks and the tests."""
