"""The scikit-learn and pandas face: validation, labels and messages."""
