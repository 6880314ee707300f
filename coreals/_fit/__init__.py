"""From options and ratings to a model: the start, the penalty and the sweep loop."""
