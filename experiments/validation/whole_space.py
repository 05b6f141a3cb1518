"""The default search of two years in the model's noise, for checks that search only some of its tiles."""

from raysearch.conditioning.prepare import model_dataset
from raysearch.device.backends import open_device
from raysearch.inference.census import Census
from raysearch.inference.prior import PopulationSettings, Prior
from raysearch.inference.ranking import Ranking
from raysearch.inference.recovery import EVERY_PEAK
from raysearch.physics.constants import DAY
from raysearch.search.plan import make_plan
from raysearch.search.searcher import Searcher
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tiles import Region
from raysearch.sensitivity.harmonics import PartOfSearch


class WholeSpace:
    """Without trials, so every peak of noise counts as reached."""

    def __init__(self, seed=0):
        data, region = model_dataset(730.5 * DAY), Region()
        self.searcher = Searcher(open_device("auto"), data, region, LadderSettings(), seed)
        self.plan = make_plan(region, LadderSettings(), data)
        census = Census(self.plan.tiles, data, region, Prior(PopulationSettings(), data.duration))
        self.ranking = Ranking(census, EVERY_PEAK)

    def empty(self):
        return self.searcher.dataset.tranches(0).band(0, 0.06)

    def search(self, harmonics, data):
        """The records of the candidates in the tiles that hold these harmonics."""
        return PartOfSearch.holding(harmonics, self.plan, self.ranking).search(self.searcher, data)
