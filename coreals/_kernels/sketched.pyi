# Only compiled code calls this module; see sketched.pxd.
