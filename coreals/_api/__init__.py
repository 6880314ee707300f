"""The public calls that fit models: arguments in, objects out."""
