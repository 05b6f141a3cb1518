"""Physical constants, in SI units."""

C = 299_792_458.0  # m/s
AU = 149_597_870_700.0  # m
YEAR = 31_558_149.7635456  # s, sidereal
DAY = 86_400.0  # s
MEGAPARSEC = 3.085677581491367e22  # m
SOLAR_MASS = 4.925490947641267e-6  # s: G M / c^3, as in LAL
ARM = 2.5e9 / C  # s: LISA's nominal arm
DOPPLER = 1.03e-4  # LISA's top speed over c
ROEMER = 510.0  # s: its greatest distance from the barycentre
OBLIQUITY = 0.40909260060058295  # rad: between the equator and the ecliptic at J2000 (IAU 2006)
