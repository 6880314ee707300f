# Only compiled code calls this module; see perturbed.pxd.
