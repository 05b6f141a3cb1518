// Lists of points that are thinned to their local maxima and ranked: see raysearch/search/peaks.py.
#pragma once

// The columns of an entry. Coordinates follow, in units of the radius, and then its point.
enum { VALUE, COORDINATES };
