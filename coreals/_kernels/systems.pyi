# Only compiled code calls this module; see systems.pxd.
