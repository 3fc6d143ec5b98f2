"""Route-based traffic assignment: user equilibrium, partial equilibrium after damage, and system optimum."""
