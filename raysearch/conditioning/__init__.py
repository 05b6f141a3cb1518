"""From a series to whitened, Fourier-transformed tranches."""
