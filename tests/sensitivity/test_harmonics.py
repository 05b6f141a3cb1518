from dataclasses import replace

from helpers import SOURCE

from raysearch.conditioning.prepare import model_dataset
from raysearch.inference.census import Census
from raysearch.inference.prior import PopulationSettings, Prior
from raysearch.inference.ranking import Ranking
from raysearch.inference.recovery import EVERY_PEAK
from raysearch.inference.scoring import is_same
from raysearch.physics.constants import DAY
from raysearch.search.plan import make_plan
from raysearch.search.searcher import Searcher
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tiles import Region
from raysearch.sensitivity.harmonics import harmonics_job, judged


def test_an_injection_is_found_by_its_harmonics_and_their_trials_are_counted(device):
    data, region = model_dataset(40 * DAY), Region((20, 50), (0.008, 0.014))
    plan, prior = (
        make_plan(region, LadderSettings(), data),
        Prior(PopulationSettings(), data.duration),
    )
    ranking, templates_only = (
        Ranking(Census(plan.tiles, data, each, prior), EVERY_PEAK)
        for each in (region, replace(region, max_eccentricity=0.1))
    )
    assert 1.05 < ranking.false_alarms(3.0) / templates_only.false_alarms(3.0) < 1.07

    source = replace(SOURCE, chirp_mass=25, f_in=0.0085, eccentricity=0.35)
    job = harmonics_job(source, 20, 0, plan, ranking)
    record = job.run(Searcher(device, data, region, LadderSettings(), 0))
    ((found, rank),) = judged(record["candidates"], ranking)
    assert ranking.fap(rank) < 1e-20 and len(found.signal.numbers) > 3
    assert is_same(found.harmonic, source, data.duration, 0.1)
