"""The estimators that take a response."""
