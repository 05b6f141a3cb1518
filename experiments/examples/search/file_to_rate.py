"""From a data file to a merger rate, and a sky map of each detection.

python experiments/examples/search/file_to_rate.py yorsh_like.h5 0.003 0.02
"""

import sys

import raysearch

data = raysearch.load(sys.argv[1])
band = float(sys.argv[2]), float(sys.argv[3])  # initial frequencies, in Hz
results = raysearch.find_sources(data, f_in=band, realisations=0)
print(results)

low, median, high = results.about["rate"]
print(f"{median:.3g} mergers per Gpc³ and year, from {low:.3g} to {high:.3g} at 90%")

figures = results.figures()
figures["rate"].savefig("rate.png")
for name in results.candidates["name"][results.candidates["detection"]]:
    figures[name].savefig(f"{name}_sky.png")
