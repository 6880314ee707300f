# Only compiled code calls this module; see team.pxd.
