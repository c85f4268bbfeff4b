// Filtering at arbitrary instants: the matched filter, pulse shaping and resampling.
#pragma once

#include <gnuradio/mlnc/gram.h>

namespace gr::mlnc {

// A bank's length must be a multiple of this.
constexpr size_t kTapMultiple = 8;

struct Filtering {
    // Each stream holds `length` samples, and is taken as zero outside them.
    const Sample* const* streams;
    size_t antennas;
    size_t length;

    // Subtracted from the samples: amplitudes[tone][antenna]·exp(j·tone_frequencies[tone]·n).
    const double* tone_frequencies;
    const Sample* tone_amplitudes;
    size_t tones;
    // Then sample n is rotated by exp(−j·cfo·n).
    double cfo;

    // (2^phase_bits, taps, 2): each tap twice, for a sample's two parts.
    const float* bank;
    unsigned phase_bits;
    size_t taps;

    // Output i of an antenna has its first tap at starts[antenna] + i·step, in samples.
    const double* starts;
    double step;
    size_t count;

    // Radians by which all the output is rotated.
    double phase = 0;
    // Samples that lie between the output's rows, and are left as they are.
    size_t gap = 0;
};

// Writes (antennas, count).
void filter_at(const Filtering& job, Sample* output);

}  // namespace gr::mlnc
