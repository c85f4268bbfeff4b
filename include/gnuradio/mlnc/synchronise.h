// Finding preambles, and measuring known symbols, from products of neighbouring symbols.
#pragma once

#include <gnuradio/mlnc/gram.h>

#include <cstdint>
#include <vector>

namespace gr::mlnc {

struct Peak {
    // The first preamble symbol's place, in half symbols.
    double place;
    // Carrier offset, in radians a symbol.
    double omega;
    bool inverted;
};

// Each stream holds `length` filtered samples, two a symbol. `steps` are the preamble's phase
// steps in quarter turns. Gives the local maxima of the score that pass `threshold`.
std::vector<Peak> find_preambles(const Sample* const* streams, const float* floors, size_t antennas,
                                 size_t length, const uint8_t* steps, size_t step_count,
                                 float limiting, float threshold);

// Writes (4, antennas); kernels/twins/synchronise.py defines the rows.
void training_sums(const Sample* const* streams, size_t antennas, const Sample* known,
                   const Sample* slopes, size_t count, double* sums);

}  // namespace gr::mlnc
