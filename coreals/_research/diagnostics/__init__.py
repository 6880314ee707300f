"""What the theory says of a model, and whether two backends agree."""
