"""What property-based tests of several folders draw."""

from hypothesis import strategies as st

from raysearch.search.tiles import Tile

TILES = st.builds(
    lambda mass, f, eccentric: Tile((mass, 1.1 * mass), (f, 1.01 * f), eccentric),
    st.floats(5, 90),
    st.floats(0.001, 0.04),
    st.booleans(),
)
