# Only compiled code calls this module; see updates.pxd.
