# Only compiled code calls this module; see accumulator.pxd.
