// Searches of a constellation with no structure, with one point in each vector lane.
//
// A scan estimates every point's log-likelihood cheaply, within a proven error. Only the points
// which that error leaves in doubt are scored exactly, so the result is that of search.h.
#pragma once

#include <gnuradio/mlnc/search.h>

namespace gr::mlnc {

constexpr size_t kGroupPoints = 32;
constexpr size_t kNeighbours = 16;
// A scan lists its candidates in words of this many points.
constexpr size_t kLeastScannedPoints = 64;
constexpr int kTreeZero = 192;

// For K=2, a guess of the sent point and the means to prove it. See detection/neighbourhoods.py.
struct Neighbourhoods {
    // (depth, 2, side, side): the point nearest to each cell of amplitude and Bloch sphere.
    const uint16_t* anchors;
    size_t depth, side;
    // (points, 5, kNeighbours): each point's nearest, itself first, laid out as a group is.
    const float* groups;
    // (points, kNeighbours)
    const int32_t* labels;
    // (points): the distance to the nearest point that is not listed.
    const float* reach;
};

struct PointTable {
    // (points / kGroupPoints, terms + 1, kGroupPoints): the weights that give sᴴGs, then ‖s‖².
    const float* groups;
    float largest_energy;
    // May be null.
    const Neighbourhoods* neighbourhoods;
};

// Whether a scan is faster for this job than the exhaustive search.
bool scan_pays(const Search& search, bool soft);

void decide_by_scan(const Search& search, const PointTable& table, int32_t* labels,
                    float* projections);

void soft_bits_by_scan(const Search& search, const PointTable& table, float* llrs);

// Writes (blocks, 2·points): each block's likelihoods, summed over all values of a label's higher
// bits. Entry 2^i + k is for the labels whose lowest i bits are k. Each is kTreeZero + 4·log₂ of
// its ratio to the best point's. Also writes each block's best label.
void likelihood_tree(const Search& search, const PointTable& table, uint8_t* tree, int32_t* labels);

}  // namespace gr::mlnc
