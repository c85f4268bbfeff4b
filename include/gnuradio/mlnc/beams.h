// Log-likelihoods from beams of unequal gains. kernels/twins/beams.py defines them.
#pragma once

#include <gnuradio/mlnc/gram.h>

#include <cstdint>

namespace gr::mlnc {

struct BeamTables {
    size_t block_len, energies, points;
    // (beams, energies) and (energies).
    const float *shares, *penalties;
    // (points), each below `energies`; and (points, K²).
    const int32_t* levels;
    const float* weights;
};

// `scores` is (blocks, points).
void beam_scores(const Sample* const* beams, size_t count, size_t blocks, const BeamTables& tables,
                 float* scores);

}  // namespace gr::mlnc
