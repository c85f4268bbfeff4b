// Maximum-likelihood decisions and max-log soft bits from Gram terms (see gram.h).
//
// A block with a term that is not finite gives label 0, projection 0 and soft bits of 0.
#pragma once

#include <cstddef>
#include <cstdint>

namespace gr::mlnc {

constexpr unsigned kMaxBits = 24;

struct Search {
    // (terms, blocks), row-major.
    const float* gram;
    size_t terms;
    size_t blocks;

    // (2^direction_bits, terms). A row's dot product with a block's terms is vᴴGv. In each
    // precision.
    const double* directions;
    const float* float_directions;
    unsigned direction_bits;
    // Split: one energy for each of 2^level_bits levels, and label = level << direction_bits |
    // direction. Otherwise each direction has an energy of its own, and level_bits is 0.
    const double* energies;
    unsigned level_bits;
    bool split;

    // For a split set with K=2, or null: (2, side, side) cells over the Bloch sphere, each with its
    // only direction, or −1 − its row in `candidates`. See detection/bloch_grid.py.
    const int32_t* cells;
    size_t side;
    // (candidate_rows, candidate_count). A row that starts with −1 stands for every direction.
    const int32_t* candidates;
    size_t candidate_rows, candidate_count;

    bool steady;
    size_t antennas;
    double noise_var;
    // Power gain: one for each block, or one for all.
    const double* gains;
    bool gain_per_block;
    // Compute in double, at half the speed.
    bool precise;
};

// Writes each block's label, and vᴴGv for the direction chosen.
void decide(const Search& search, int32_t* labels, float* projections);

// Writes (blocks, bits), most significant bit first; positive means 1.
void soft_bits(const Search& search, float* llrs);

}  // namespace gr::mlnc
