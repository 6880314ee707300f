# Only compiled code calls this module; see exact.pxd.
