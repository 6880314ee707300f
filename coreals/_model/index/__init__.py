"""An approximate index, with which a list scores only a small part of the items."""
