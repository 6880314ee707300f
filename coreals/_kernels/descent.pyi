# Only compiled code calls this module; see descent.pxd.
