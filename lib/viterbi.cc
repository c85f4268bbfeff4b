#include <gnuradio/mlnc/viterbi.h>

#include <algorithm>
#include <cmath>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "viterbi.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlnc::HWY_NAMESPACE {

// A state is the last six inputs, the newest in bit 0. The loops are left to the vectoriser.
void viterbi_kernel(const float* llrs, size_t count, unsigned first_polynomial,
                    unsigned second_polynomial, uint8_t* bits) {
    constexpr size_t kHalf = 32;
    float first_signs[kHalf], second_signs[kHalf], metrics[2 * kHalf], next[2 * kHalf];
    for (size_t state = 0; state < kHalf; ++state) {
        first_signs[state] = __builtin_parity(2 * state & first_polynomial) ? 1 : -1;
        second_signs[state] = __builtin_parity(2 * state & second_polynomial) ? 1 : -1;
    }
    std::fill(metrics, metrics + 2 * kHalf, -1e30f);
    metrics[0] = 0;
    // For each step and old state below 32: whether inputs 0 and 1 came from the state 32 above.
    std::vector<uint8_t> survivors(kHalf * (count + kTailBits));
    for (size_t step = 0; step < count + kTailBits; ++step) {
        const float first = llrs[2 * step], second = llrs[2 * step + 1], origin = metrics[0];
        uint8_t* HWY_RESTRICT choices = &survivors[kHalf * step];
        for (size_t state = 0; state < kHalf; ++state) {
            // Flipping the newest or the oldest input flips both outputs.
            const float branch = first * first_signs[state] + second * second_signs[state];
            const float low = metrics[state] - origin, high = metrics[state + kHalf] - origin;
            const float a = low + branch, b = high - branch, c = low - branch, d = high + branch;
            next[2 * state] = b > a ? b : a;
            next[2 * state + 1] = d > c ? d : c;
            choices[state] = (b > a) | (d > c) << 1;
        }
        std::copy(next, next + 2 * kHalf, metrics);
    }
    size_t state = 0;
    for (size_t step = count + kTailBits; step-- > 0;) {
        if (step < count) bits[step] = state & 1;
        state = state / 2 + kHalf * (survivors[kHalf * step + state / 2] >> (state & 1) & 1);
    }
}

}  // namespace gr::mlnc::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlnc {

HWY_EXPORT(viterbi_kernel);

void viterbi(const float* llrs, size_t count, unsigned first_polynomial, unsigned second_polynomial,
             uint8_t* bits) {
    HWY_DYNAMIC_DISPATCH(viterbi_kernel)(llrs, count, first_polynomial, second_polynomial, bits);
}

}  // namespace gr::mlnc
#endif
