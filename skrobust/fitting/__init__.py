"""Samples, starting estimators and the step. Arrays go in, and arrays come out."""
