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
namespace hn = hwy::HWY_NAMESPACE;

// A state is the last six inputs, the newest in bit 0.
void viterbi_kernel(const float* llrs, size_t count, unsigned first_polynomial,
                    unsigned second_polynomial, uint8_t* bits) {
    constexpr size_t kHalf = 32;
    const hn::CappedTag<float, 8> d;
    float first_signs[kHalf], second_signs[kHalf], store[4 * kHalf];
    for (size_t state = 0; state < kHalf; ++state) {
        first_signs[state] = __builtin_parity(2 * state & first_polynomial) ? 1 : -1;
        second_signs[state] = __builtin_parity(2 * state & second_polynomial) ? 1 : -1;
    }
    float *metrics = store, *next = store + 2 * kHalf;
    std::fill(metrics, next, -1e30f);
    metrics[0] = 0;
    const auto bits_of = [&](auto mask) HWY_ATTR {
        uint8_t bytes[8];
        hn::StoreMaskBits(d, mask, bytes);
        return uint32_t{bytes[0]};
    };
    // For each step and input, a bit for each old state below 32: the one 32 above it won.
    std::vector<uint32_t> survivors(2 * (count + kTailBits));
    for (size_t step = 0; step < count + kTailBits; ++step, std::swap(metrics, next)) {
        const auto first = hn::Set(d, llrs[2 * step]), second = hn::Set(d, llrs[2 * step + 1]);
        const auto origin = hn::Set(d, metrics[0]);
        uint32_t zeros = 0, ones = 0;
        for (size_t state = 0; state < kHalf; state += hn::Lanes(d)) {
            // Flipping the newest or the oldest input flips both outputs.
            const auto branch = hn::MulAdd(first, hn::LoadU(d, first_signs + state),
                                           hn::Mul(second, hn::LoadU(d, second_signs + state)));
            const auto low = hn::Sub(hn::LoadU(d, metrics + state), origin);
            const auto high = hn::Sub(hn::LoadU(d, metrics + kHalf + state), origin);
            const auto low_zero = hn::Add(low, branch), high_zero = hn::Sub(high, branch);
            const auto low_one = hn::Sub(low, branch), high_one = hn::Add(high, branch);
            hn::StoreInterleaved2(hn::Max(low_zero, high_zero), hn::Max(low_one, high_one), d,
                                  next + 2 * state);
            zeros |= bits_of(hn::Gt(high_zero, low_zero)) << state;
            ones |= bits_of(hn::Gt(high_one, low_one)) << state;
        }
        survivors[2 * step] = zeros, survivors[2 * step + 1] = ones;
    }
    size_t state = 0;
    for (size_t step = count + kTailBits; step-- > 0;) {
        if (step < count) bits[step] = state & 1;
        state = state / 2 + kHalf * (survivors[2 * step + state % 2] >> state / 2 & 1);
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
