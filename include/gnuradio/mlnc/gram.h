// The Gram terms of received blocks: all that a detector needs of the samples.
//
// `terms` is (K², blocks), row-major. Its rows are G's diagonal, then the real and imaginary parts
// of each entry above it, row by row, where G[j][k] = Σ y[j]·conj(y[k]) over the antennas.
#pragma once

#include <complex>
#include <cstddef>

namespace gr::mlnc {

using Sample = std::complex<float>;

constexpr size_t kMaxBlockLen = 8;

// Each of `streams` holds blocks·K samples of one antenna.
void gram_of_streams(const Sample* const* streams, size_t antennas, size_t blocks, size_t block_len,
                     float* terms);

// `vectors` is (blocks·K, antennas), row-major.
void gram_of_vectors(const Sample* vectors, size_t antennas, size_t blocks, size_t block_len,
                     float* terms);

}  // namespace gr::mlnc
