"""Linear response: transfer functions, memory kernels, steady states and spectra."""
