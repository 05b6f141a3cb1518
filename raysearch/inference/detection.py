"""The rule by which a candidate of a blind search is a detection."""

DETECTION = 0.01  # the false-alarm probability of the whole search
VETOES = {
    "uneven_snr",
    "near_louder_source",
    "among_lines",
    "galactic_binary",
    "other_chirp",
    "outside_region",
}
# Such a fit can be a detection, but may be far from the truth.
AT_A_LIMIT = {"boundary", "family_limit"}


def is_detection(fap_global: float, flags: str) -> bool:
    """`flags` are joined by semicolons. Without a false-alarm probability, the answer is no."""
    return bool(fap_global <= DETECTION) and VETOES.isdisjoint(flags.split(";"))


def may_alert(flags: str) -> bool:
    """Whether a telescope can trust its position and its merger time."""
    return (VETOES | AT_A_LIMIT).isdisjoint(flags.split(";"))
