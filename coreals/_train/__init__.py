"""From a problem to a model: the start, the penalty, the sweep loop and its checkpoints."""
