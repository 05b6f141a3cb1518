"""List the unflagged candidates of the output folder given as an argument."""

import sys

import raysearch

results = raysearch.read_results(sys.argv[1])
print(f"{len(results.tiles['upsilon'])} tiles of {results.about['origin']}")
for row in results.to_dataframe().query("flags == ''").itertuples():
    print(f"{row.name}: Υ₁ = {row.upsilon:.0f}, merges in {row.time_to_merger / 3.15576e7:.2f} yr")
