"""What became of each event."""

from dataclasses import dataclass, field

import numpy as np

from raysearch.archival.event import Event
from raysearch.archival.significance import DETECTION, false_alarm
from raysearch.conditioning.prepare import Dataset
from raysearch.jobs.job import Record
from raysearch.physics.constants import DAY, YEAR
from raysearch.physics.newtonian import newtonian_lifetime
from raysearch.search.tiles import WIDEST_REGION, Region

FEWEST_SHIFTS = 6
IN_DOUBT = 1e-3, 0.05  # false-alarm probabilities that are worth all the shifts
LONGEST_SPREAD = 600.0  # s, of the samples' merger times


@dataclass(eq=False)
class Outcome:
    name: str
    event: Event | None
    status: str = ""  # why it is not searched for
    note: str = ""
    record: Record | None = None  # of the search at the true time
    background: list[float] = field(default_factory=list)  # the ranks at shifted times
    posteriors: dict[str, Record] = field(default_factory=dict)  # "lisa" and "joint"
    file_notes: list[str] = field(default_factory=list)  # on how its posterior was read

    @property
    def fap(self) -> float:
        """NaN if jobs failed."""
        if self.record is None or len(self.background) < FEWEST_SHIFTS:
            return np.nan
        return float(false_alarm(self.record["rank"], np.array(self.background)))

    @property
    def is_detected(self) -> bool:
        return self.fap <= DETECTION

    @property
    def is_in_doubt(self) -> bool:
        return IN_DOUBT[0] < self.fap < IN_DOUBT[1]


def unsearchable(event: Event, dataset: Dataset, region: Region) -> tuple[str, str] | None:
    """A status and its cause."""
    mass, f_max = float(np.median(event.ground.chirp_mass)), dataset.finest.f_max
    (lightest, heaviest), lowest = WIDEST_REGION.chirp_mass, WIDEST_REGION.f_in[0]
    if (spread := event.ground.gps.std()) > LONGEST_SPREAD:
        return (
            "unreadable",
            f"its merger times are spread over {spread:.3g} s, so it is not one event",
        )
    if event.wait <= 0:
        return "merged_before_data", f"it merged {-event.wait / DAY:.4g} days before the data begin"
    left = newtonian_lifetime(mass, f_max)
    if event.wait - left < min(region.least_days_in_band * DAY, dataset.duration):
        return "out_of_band", (
            f"it passes {f_max:.3g} Hz {left / DAY:.4g} days before its merger, which is "
            f"{event.wait / DAY:.4g} days after the data begin"
        )
    if event.wait > newtonian_lifetime(mass, 1.3 * lowest):
        return "out_of_band", f"it merges in {event.wait / YEAR:.3g} years, and is below the band"
    if not lightest < mass < heaviest:
        return "out_of_range", f"its chirp mass of {mass:.3g} is not {lightest:g} to {heaviest:g}"
    return None
