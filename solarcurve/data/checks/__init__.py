"""Flags on rows and findings on whole series, for training and prediction alike."""
