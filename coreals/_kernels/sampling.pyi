# Only compiled code calls this module; see sampling.pxd.
