// What follows a decision: packing the labels, and comparing blocks with what they predict.
#pragma once

#include <cstddef>
#include <cstdint>

namespace gr::mlnc {

// Writes the count·bits/8 whole bytes of the labels' bits, top bit first.
void pack_labels(const int32_t* labels, size_t count, unsigned bits, uint8_t* bytes);

// Writes (2, blocks): tr G over the label's entry in `expected`, and tr G − vᴴGv over `noise`.
// `terms` is (K², blocks), and `expected` has 2^bits entries.
void block_ratios(const float* terms, size_t block_len, size_t blocks, const int32_t* labels,
                  const float* projections, const float* expected, unsigned bits, float noise,
                  float* ratios);

}  // namespace gr::mlnc
