"""The reference backend. It shares no numerical code with the compiled kernels."""
