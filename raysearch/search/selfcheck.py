"""A worker's first task: search a small tile with a made-up signal, and hold it against NumPy."""

from functools import cache

import numpy as np

from raysearch.common import BackendError
from raysearch.conditioning.tranches import Tranches, model_tranches
from raysearch.device.base import Device
from raysearch.families.source import Source
from raysearch.physics.constants import DAY
from raysearch.search.chart import Chart
from raysearch.search.geometry import Geometry
from raysearch.search.observation import Observation
from raysearch.search.stages import lattice_reference
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.stages.lattice import Lattice
from raysearch.search.tile_search import TileSearch
from raysearch.search.tiles import Region, Tile
from raysearch.statistic.compiled import FINE, FresnelStatistic, Table
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.reference import ReferenceStatistic
from raysearch.statistic.resident import WIDE_BINS, Resident
from raysearch.statistic.signals import inject

TOLERANCE = 0.01  # of Υ
MAP_TOLERANCE = 0.1  # of a cell's power, on average: blocks and bytes are coarse
NOISE_TOLERANCE = 0.05  # of the variance of 10⁵ numbers, which scatters by 0.5%
TILE, SEGMENTS = Tile((39.98, 40.02), (0.03199, 0.03201)), 6
SOURCE = Source("check", 40, 0.032, 0.5, 0.005, 1.0, 0.4, 0.9, 0.3)


@cache
def tranches_with_source() -> Tranches:
    tranches = model_tranches(15 * DAY, 10_800).band(0.032, 0.036)
    inject(tranches, SOURCE, 12)
    return tranches


def check_device(device: Device) -> dict[str, float]:
    """What each step gave, to compare between devices. A wrong value raises a `BackendError`."""
    tranches = tranches_with_source()
    bounds = Region().bounds(TILE)
    template = SOURCE.template[None]
    resident, footprint, values = Resident.of(device, tranches), Footprint.box(*bounds), {}

    def hold(step: str, value: float, expected: float, tolerance: float) -> None:
        values[step] = float(value)
        if not abs(value / expected - 1) <= tolerance:
            raise BackendError(
                f"the {step} on {device.name} is off its reference by {value / expected - 1:.2%}, "
                "so its results cannot be trusted; try another compute.backend, and send us "
                "what `python -m raysearch check` prints"
            )

    lattice = Lattice(
        Chart(resident, *bounds), Geometry(TILE, Observation.of(tranches), SEGMENTS, 0.3)
    )
    table = Table.with_blocks(resident, footprint)
    blocks = Table.of_blocks(resident, footprint, lattice.geometry.block_edges, FINE)
    expected = ReferenceStatistic(tranches).upsilon(template, 1)[0]
    fresnel = FresnelStatistic(resident, footprint)
    hold("fresnel kernel", fresnel.upsilon(template, 3)[0], expected, TOLERANCE)
    hold("fast kernel", table.upsilon(template, 3)[0], expected, TOLERANCE)
    hold("block kernel", blocks.maximised(template, 1)[0, 0], expected, 3 * TOLERANCE)

    maps = lattice.maps(blocks)
    on_host = device.download(maps)
    loudest = np.argsort(on_host, kind="stable")[-12:]
    powers = np.maximum(lattice_reference.map_cells(lattice, tranches, loudest), 1)
    hold("map kernel", 1 + np.abs(on_host[loudest] / powers - 1).mean(), 1, MAP_TOLERANCE)
    scale = lattice.scale(maps)
    scores = np.concatenate([device.download(part) for part in lattice.sweep(maps, *scale)])
    agreeing = np.mean(scores == np.concatenate(lattice_reference.sweep(lattice, on_host, *scale)))
    hold("lattice kernel", agreeing, 1, 0)
    noise = device.download(resident.noise(*TILE.f_in, key=1).arguments["bins"])
    hold("noise kernel", noise.var(dtype=float), 1, NOISE_TOLERANCE)

    expected = ReferenceStatistic(tranches, WIDE_BINS).upsilon(template, 1)[0]
    search = TileSearch(resident, Region(), TILE, np.random.default_rng(0))
    fit = search.with_lattice(SEGMENTS, 100, LadderSettings())
    hold("search from a lattice", fit.upsilon, expected, TOLERANCE)
    swarms = LadderSettings((SEGMENTS, 3, 1), "random", particles=256, iterations=6)
    fit = search.with_swarms(swarms)
    hold("search from random swarms", fit.upsilon, expected, TOLERANCE)
    return values
