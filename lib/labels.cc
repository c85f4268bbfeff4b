#include <gnuradio/mlnc/labels.h>

#include <algorithm>

namespace gr::mlnc {

void pack_labels(const int32_t* labels, size_t count, unsigned bits, uint8_t* bytes) {
    const uint32_t mask = (uint32_t{1} << bits) - 1;
    uint64_t held = 0;
    unsigned held_bits = 0;
    for (size_t at = 0; at < count; ++at) {
        held = held << bits | (labels[at] & mask);
        if ((held_bits += bits) < 32) continue;
        held_bits -= 32;
        const uint32_t word = held >> held_bits;
        for (int shift = 24; shift >= 0; shift -= 8) *bytes++ = word >> shift;
    }
    for (; held_bits >= 8; held_bits -= 8) *bytes++ = held >> (held_bits - 8);
}

void block_ratios(const float* terms, size_t block_len, size_t blocks, const int32_t* labels,
                  const float* projections, const float* expected, unsigned bits, float noise,
                  float* ratios) {
    // In short runs of simple loops, which stay in cache and which the compiler vectorises.
    constexpr size_t kRun = 256;
    const uint32_t mask = (uint32_t{1} << bits) - 1;
    for (size_t first = 0; first < blocks; first += kRun) {
        const size_t count = std::min(kRun, blocks - first);
        float totals[kRun] = {}, predicted[kRun];
        for (size_t row = 0; row < block_len; ++row) {
            for (size_t at = 0; at < count; ++at) totals[at] += terms[row * blocks + first + at];
        }
        for (size_t at = 0; at < count; ++at) predicted[at] = expected[labels[first + at] & mask];
        for (size_t at = 0; at < count; ++at) ratios[first + at] = totals[at] / predicted[at];
        for (size_t at = 0; at < count; ++at) {
            ratios[blocks + first + at] = (totals[at] - projections[first + at]) / noise;
        }
    }
}

}  // namespace gr::mlnc
