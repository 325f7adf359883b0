"""The radius-minimax fit of a response whose family follows a linear predictor."""
