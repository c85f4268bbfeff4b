// Finding preambles and detecting DQPSK, from products of neighbouring symbols.
#pragma once

#include <gnuradio/mlnc/gram.h>

#include <cstdint>
#include <vector>

namespace gr::mlnc {

struct Peak {
    // The first preamble symbol's index, in half symbols.
    double index;
    // The carrier frequency offset, in radians per symbol.
    double phase_increment;
    bool inverted;
    double score;
};

// Each stream holds `length` filtered samples, two per symbol. `steps` are the preamble's phase
// steps in units of 90°. Gives the local maxima of the score that pass `threshold`.
std::vector<Peak> find_preambles(const Sample* const* streams, const float* floors, size_t antennas,
                                 size_t length, const uint8_t* steps, size_t step_count,
                                 float limiting, float threshold);

// Each stream holds `length` symbols, at least one. Writes the length − 1 products of neighbours,
// weighed much as in the search and summed over the antennas.
void summed_steps(const Sample* const* streams, const float* floors, size_t antennas, size_t length,
                  float limiting, Sample* steps);

}  // namespace gr::mlnc
