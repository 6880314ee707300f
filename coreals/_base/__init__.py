"""Types, checks, files, progress and resources: nothing here knows about ratings."""
