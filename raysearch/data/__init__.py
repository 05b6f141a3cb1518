"""From files or simulations to whitened, Fourier-transformed tranches."""
