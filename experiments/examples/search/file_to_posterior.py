"""From an LDC or Mojito file to the posterior of a source in it.

python experiments/examples/search/file_to_posterior.py yorsh_like.h5
"""

import sys

import raysearch

data = raysearch.load(sys.argv[1])
print(data)

# One of the paper's tiles. In the Yorsh catalogue it holds source 10.
results = raysearch.find_sources(
    data, chirp_mass=(35, 40), f_in=(0.011, 0.012), realisations=30, posterior=True
)
print(results)

figures = results.figures()
for name in results.posteriors:
    samples = results.to_dataframe(name)
    print(samples[["chirp_mass", "time_to_merger", "distance"]].quantile([0.05, 0.5, 0.95]))
    figures[f"{name}_corner"].savefig(f"{name}_posterior.png")
