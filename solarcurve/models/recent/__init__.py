"""Correcting a curve by the plant's latest power."""
