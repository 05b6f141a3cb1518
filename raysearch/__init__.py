"""Search LISA data for stellar-mass black hole binaries."""

from pkgutil import extend_path

__path__ = extend_path(__path__, __name__)
