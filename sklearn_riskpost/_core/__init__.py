"""Numerical routines on plain arrays. Nothing here imports scikit-learn."""
