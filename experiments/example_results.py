"""List the unflagged candidates of the output folder given as an argument."""

import sys

import raysearch

results = raysearch.read_results(sys.argv[1])
candidates = results.candidates
print(f"{len(results.tiles['upsilon'])} tiles of {results.about['origin']}")
for row in (candidates["flags"] == "").nonzero()[0]:
    years = candidates["time_to_merger"][row] / 3.15576e7
    print(
        f"{candidates['name'][row]}: Υ₁ = {candidates['upsilon'][row]:.0f}, merges in {years:.2f} yr"
    )
