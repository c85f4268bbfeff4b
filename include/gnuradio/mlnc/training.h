// What a frame's known symbols tell of each antenna. kernels/twins/training.py derives it all.
#pragma once

#include <gnuradio/mlnc/gram.h>

namespace gr::mlnc {

struct Training {
    // Each stream starts with the `count` symbols that were received for `known`.
    const Sample* const* streams;
    size_t antennas;
    const Sample* known;
    size_t count;
};

// Writes each antenna's timing offset in symbols. Returns the carrier frequency offset (CFO) in
// radians per symbol. Convolving symbols with `slope_taps` gives their waveform's derivative.
double training_offsets(const Training& job, const float* slope_taps, size_t taps,
                        double* timing_offsets);

// Writes each antenna's S/(S + N).
void training_matches(const Training& job, double* matches);

// The equal antennas that the weighted ones amount to.
struct Equivalent {
    long antennas;
    double noise_var, power;
};

// Writes each antenna's SNR, its noise, and the factor for its symbols.
Equivalent training_weights(const Training& job, double* snr, double* noise, float* scales);

}  // namespace gr::mlnc
