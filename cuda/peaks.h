// An entry of a list that is to be thinned: see raysearch/search/peaks.py.
#pragma once

// Its columns. Coordinates follow, in units of the radius, and then whatever the owner needs.
enum { VALUE, IS_PEAK, COORDINATES };
