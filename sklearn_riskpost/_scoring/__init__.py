"""Scorers turn a batch of X into a baseline action, a fallback action and a score."""
