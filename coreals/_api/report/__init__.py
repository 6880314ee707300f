"""A page on which people can look at a model."""
