"""A worker's first task: hold every kernel against its NumPy twin, on a small made-up signal."""

import numpy as np

from raysearch.data.tranches import model_tranches
from raysearch.errors import BackendError
from raysearch.physics.constants import DAY
from raysearch.physics.source import Source
from raysearch.search import lattice_reference
from raysearch.search.geometry import Geometry
from raysearch.search.lattice import Lattice
from raysearch.search.tile_search import observation_of
from raysearch.search.tiles import Region, Tile
from raysearch.statistic.compiled import FresnelStatistic, Resident, Table
from raysearch.statistic.device import Device
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.reference import ReferenceStatistic
from raysearch.statistic.signals import inject

TOLERANCE = 0.01  # of Υ
MAP_TOLERANCE = 0.1  # of a cell's power, on average: blocks and bytes are coarse


def check_kernels(device: Device) -> None:
    tile = Tile((39.98, 40.02), (0.03199, 0.03201))
    source = Source("check", 40, 0.032, 0.5, 0.005, 1.0, 0.4, 0.9, 0.3)
    tranches = model_tranches(30 * DAY, 10_800).band(0.032, 0.04)
    inject(tranches, source, 12)
    resident = Resident(device, tranches)
    footprint = Footprint.box(*Region().bounds(tile), tranches.duration, tranches.f_max)
    lattice = Lattice(Geometry(tile, observation_of(tranches), 6, 0.3))
    table = Table.of(resident, footprint)
    blocks = table.merged(lattice.geometry.block_edges)

    def hold(kernel: str, error: float, tolerance: float) -> None:
        if not error <= tolerance:
            raise BackendError(
                f"the {kernel} kernel on {device.name} is off its reference by {error:.2%}, so "
                "its results cannot be trusted; try another compute.backend"
            )

    template = device.upload(source.template[None])
    expected = ReferenceStatistic(tranches).upsilon(source.template[None], 1)[0]
    for kernel, value, tolerance in [
        ("fresnel", FresnelStatistic(resident, footprint).upsilon(template, 3), TOLERANCE),
        ("fast", table.upsilon(template, 3), TOLERANCE),
        ("block", blocks.maximised(template, 1)[:, 0], 3 * TOLERANCE),
    ]:
        hold(kernel, abs(device.download(value)[0] / expected - 1), tolerance)

    maps = lattice.maps(blocks)
    on_host = device.download(maps)
    loudest = np.argsort(on_host, kind="stable")[-12:]
    powers = lattice_reference.map_cells(lattice, tranches, loudest)
    hold("map", np.abs(on_host[loudest] / np.maximum(powers, 1) - 1).mean(), MAP_TOLERANCE)
    scores = [device.download(part) for part in lattice.scores(blocks, maps)]
    hold("lattice", np.not_equal(scores, lattice_reference.scores(lattice, on_host)).mean(), 0)
