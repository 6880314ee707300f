"""Learning the weights of the terms of a model with a horizon."""
