"""Exactly uniform, health-checked bytes from a biased hardware random number generator."""
