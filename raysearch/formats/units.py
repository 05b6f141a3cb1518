"""Units, as people and programs write them."""

import re
import unicodedata

# Case is ignored here, unlike in Astropy: nobody gives a milliparsec or a megahertz to LISA.
_SPELLINGS = {
    "": "1 - -- --- none null n/a na dimensionless unitless strain masssquared",
    "solMass": "solmass msun msol msolar mo m☉ m⊙ modot solarmass solarmasses",
    "Hz": "hz hertz",
    "mHz": "mhz millihertz",
    "uHz": "uhz μhz",
    "rad": "rad rads radian radians",
    "deg": "deg degs degree degrees °",
    "pc": "pc parsec parsecs",
    "kpc": "kpc",
    "Mpc": "mpc megaparsec megaparsecs",
    "Gpc": "gpc gigaparsec gigaparsecs",
    "ms": "ms",
    "s": "s sec secs second seconds",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours",
    "d": "d day days",
    "wk": "week weeks",
    "yr": "y yr yrs year years",
}
SPELT = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()} | {"": ""}


def spelt(unit: str) -> str | None:
    """Astropy's name for a common unit."""
    text = unicodedata.normalize("NFKC", unit).lower()
    return SPELT.get(re.sub(r"^\W*in |\\(rm|mathrm)|[\s_\[\](){}$\\]", "", text))


def conversion(unit: str, wanted: str) -> float | None:
    """The factor from `unit` to `wanted`; None if it is no such unit. No unit means `wanted`."""
    name = spelt(unit)
    if name in ("", wanted):
        return 1.0
    from astropy import units  # slow to import, and seldom needed

    try:
        return float(units.Unit(name or unit.strip("[]() ")).to(wanted))
    except (ValueError, TypeError):
        return None
