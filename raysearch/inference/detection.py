"""The rule by which a candidate of a blind search is a detection."""

DETECTION = 0.01  # the false-alarm probability of the whole search
VETOES = {"uneven_snr", "galactic_binary", "near_louder_source"}


def is_detection(fap_global: float, flags: str) -> bool:
    """`flags` are joined by semicolons. Without a false-alarm probability, the answer is no."""
    return bool(fap_global <= DETECTION) and VETOES.isdisjoint(flags.split(";"))
