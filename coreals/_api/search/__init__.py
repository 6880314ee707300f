"""How ``tune`` searches: over a grid, or for as long as a budget lasts."""
