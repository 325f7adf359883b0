"""For samples and regressions: tail probabilities, errors and checks of fit."""
