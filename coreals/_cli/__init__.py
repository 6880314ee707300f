"""The coreals command."""
