// Coherent tests for the preamble. kernels/twins/preamble.py derives them.
//
// Every stream holds matched-filter output at two samples per symbol.
#pragma once

#include <gnuradio/mlnc/synchronise.h>

namespace gr::mlnc {

constexpr size_t kPreambleSymbols = 32, kMostSurveyed = 8;

// Looks at `hops` windows of `span` samples, `hop` apart, on up to kMostSurveyed antennas. Writes
// three numbers for each: the antennas' summed squared correlation coefficients, the largest power
// over its floor, and the mean imaginary part of the autocorrelation coefficient at lag 1.
void survey(const Sample* const* streams, const float* floors, size_t antennas, size_t hops,
            size_t hop, size_t span, float* statistics);

// The best match to `preamble` in streams of `length` > 64 samples, whitened
// by their own covariance, over carrier offsets of ±1/4 of the symbol rate.
Peak best_match(const Sample* const* streams, size_t antennas, size_t length,
                const Sample* preamble);

// Sets the peak's score to the share of the energy that the preamble explains, and
// refines its phase increment. The streams must reach 62 samples past its index.
Peak coherence(const Sample* const* streams, size_t antennas, const Sample* preamble, Peak peak,
               bool decorrelate);

}  // namespace gr::mlnc
