"""Count the known sources that a search of part of the space found, at the threshold of the whole.

    python experiments/validation/score_part.py PART_FOLDER WHOLE_FOLDER

Ranks are odds, and do not depend on the region. The two searches need the same noise and population.
"""

import sys

import numpy as np

import raysearch
from raysearch.inference.detection import is_detection
from raysearch.physics.constants import DAY
from raysearch.record.results import rows

part, whole = map(raysearch.read_results, sys.argv[1:])
curve = whole.data["log_odds"], np.log(whole.data["false_alarms"])
faps = -np.expm1(-np.exp(np.interp(part.candidates["log_odds"], *curve)))
judged = {c["name"]: (c, fap) for c, fap in zip(rows(part.candidates), faps, strict=True)}
detected = {name for name, (c, fap) in judged.items() if is_detection(fap, c["flags"])}
sources = rows(part.sources)
for source in (s for s in sources if s["candidate"] not in detected):
    text = f"{source['source']}: {source['chirp_mass']:.0f} M☉, merges in {source['time_to_merger'] / DAY:.0f} days"
    if source["candidate"]:
        own, fap = judged[source["candidate"]]
        text += f"; listed with Υ₁ = {own['upsilon']:.0f} and a FAP of {fap:.2g} {own['flags']}"
    print(f"Missed {text}")
print(f"Found: {sum(s['candidate'] in detected for s in sources)} of {len(sources)}")
print("False or repeated:", *sorted(detected - {s["candidate"] for s in sources}) or ["none"])
