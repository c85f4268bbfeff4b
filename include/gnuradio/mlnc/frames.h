// Whole stages of the receiver, for one frame of a batch. kernels/twins/frames.py defines them.
#pragma once

#include <gnuradio/mlnc/filter.h>
#include <gnuradio/mlnc/header.h>
#include <gnuradio/mlnc/training.h>

namespace gr::mlnc {

// The part of a stream that one frame may read, and the frame's carrier.
struct Excerpt {
    // In samples. The filter's starts count from `first`.
    size_t first, end;
    // The sample at which the tones have the amplitudes given.
    double tone_origin;
    double cfo;
    bool inverted;
};

// Writes the frame's symbols, (antennas, job.count). It overrides the job's carrier.
void frame_symbols(Filtering job, const Excerpt& excerpt, Sample* symbols);

// `summed_steps` of a frame's training, over the antennas whose symbols start with the preamble.
void header_steps(const Training& preamble, const float* floors, float limiting, Sample* steps);

// Weighs `symbols` (antennas, length) by their training, and writes the payload's Gram terms. The
// other outputs are those of `training_weights`, and each antenna's mean power in the payload.
Equivalent weighted_gram(const Sample* symbols, size_t antennas, size_t length,
                         const Sample* training, size_t block_len, double* snr, double* noise,
                         float* scales, double* payload_powers, float* terms);

// tr G − vᴴGv for the direction of each label, averaged over `window` blocks, or over all if there
// are fewer. Writes the highest such mean, and the last.
void residual_peaks(const float* terms, size_t block_len, size_t blocks, const int32_t* labels,
                    const double* directions, size_t direction_count, size_t window, double* peaks);

}  // namespace gr::mlnc
