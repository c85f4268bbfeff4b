// Demapping long blocks. kernels/twins/long_blocks.py defines both kernels.
#pragma once

#include <gnuradio/mlnc/gram.h>

#include <cstdint>

namespace gr::mlnc {

// Writes column `block` of `terms` (3·block_len + 1, blocks), for each block from `first` to `end`.
void dominant_terms(const Sample* const* streams, size_t antennas, size_t block_len, size_t blocks,
                    size_t first, size_t end, float* terms);

// One block, and what its gain and phase may be.
struct AxisBlock {
    // (axes / 2), of which the first `length` are there.
    const Sample* symbols;
    size_t length;
    // (points, axes).
    const float* positions;
    size_t points, axes;
    // (gain_count) each, and (phase_count).
    const float *gains, *priors, *concentrations, *phases;
    size_t gain_count, phase_count;
    float give_up;
};

// Writes (points, axes), (axes, 2·points), (axes) and (gain_count).
void axis_posteriors(const AxisBlock& block, float* shares, uint8_t* tree, int32_t* best,
                     float* of_gains);

}  // namespace gr::mlnc
