"""Ratings and ids: whatever the user has, converted to one form."""
