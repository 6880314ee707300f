# Only compiled code calls this module; see pruned_search.pxd.
