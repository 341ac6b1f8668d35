"""A config as a problem to solve, and what can be known of it before it runs."""
