// Successive-cancellation list decoding of polar codes. kernels/twins/polar.py defines it.
#pragma once

#include <cstddef>
#include <cstdint>

namespace gr::mlnc {

constexpr size_t kListSize = 8;

// One rate-matched polar code for each level. All send the same number of bits.
struct PolarLevels {
    size_t levels, sent;
    // (levels): each mother code's length, a power of two up to `stride`.
    const int32_t* lengths;
    size_t stride;
    // (levels, stride): which inputs carry information, and which outputs are shortened.
    const uint8_t *information, *shortened;
    // (levels, sent): the output that each sent bit is.
    const int32_t* places;
    // (sent): bit i is added to what level i sends.
    const int32_t* scrambling;
};

// The evidence is `llrs` (sent) for one level, positive for 1; or if that is null, a likelihood
// `tree` (sent, 2^(levels + 1)). Writes (kListSize, information bits), the likeliest path first.
void polar_list_decode(const PolarLevels& code, const float* llrs, const uint8_t* tree,
                       uint8_t* bits);

// Successive cancellation with no list, on a likelihood `tree`. Writes the information bits.
void polar_decode(const PolarLevels& code, const uint8_t* tree, uint8_t* bits);

}  // namespace gr::mlnc
