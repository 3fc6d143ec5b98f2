"""One problem solved over a grid of settings."""
