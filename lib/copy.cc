#include <gnuradio/mlnc/copy.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "copy.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>
#include <hwy/cache_control.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlnc::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

// The processor's own prefetcher stops at each page.
constexpr size_t kLineBytes = 64, kBytesAhead = 2048;

HWY_INLINE float* floats(Sample* samples) { return reinterpret_cast<float*>(samples); }
HWY_INLINE const float* floats(const Sample* samples) {
    return reinterpret_cast<const float*>(samples);
}

HWY_INLINE void* past(const void* place, size_t bytes) {
    return reinterpret_cast<void*>(uintptr_t(place) + bytes);
}

HWY_INLINE size_t samples_to_line(const Sample* place) {
    return -uintptr_t(place) % kLineBytes / sizeof(Sample);
}

double scale_kernel(const Sample* samples, size_t count, float scale, Sample* scaled) {
    const hn::ScalableTag<float> d;
    const float* parts = floats(samples);
    auto squares = hn::Zero(d);
    size_t at = 0;
    for (; at + hn::Lanes(d) <= 2 * count; at += hn::Lanes(d)) {
        const auto some = hn::LoadU(d, parts + at);
        squares = hn::MulAdd(some, some, squares);
        hn::StoreU(hn::Mul(some, hn::Set(d, scale)), d, floats(scaled) + at);
    }
    double energy = hn::GetLane(hn::SumOfLanes(d, squares));
    for (; at < 2 * count; ++at) {
        floats(scaled)[at] = parts[at] * scale;
        energy += parts[at] * parts[at];
    }
    return energy;
}

HWY_INLINE size_t copy_each(const Sample* source, size_t count, float limit, Sample* target) {
    size_t replaced = 0;
    for (size_t at = 0; at < count; ++at) {
        const bool keep =
            std::abs(source[at].real()) < limit && std::abs(source[at].imag()) < limit;
        target[at] = keep ? source[at] : Sample();
        replaced += !keep;
    }
    return replaced;
}

HWY_INLINE size_t copy_run(const Sample* source, size_t count, Bounded how, Sample* target) {
    const hn::CappedTag<float, kLineBytes / sizeof(float)> d;
    // Stores that bypass the cache must be aligned.
    const bool bypasses = how.bypasses_cache && uintptr_t(target) % sizeof(Sample) == 0;
    const size_t head = std::min(count, samples_to_line(target) * bypasses);
    const auto bound = hn::Set(d, how.limit);
    auto good = hn::Eq(bound, bound);
    size_t at = 2 * head;
    for (; at + hn::Lanes(d) <= 2 * count; at += hn::Lanes(d)) {
        __builtin_prefetch(past(floats(source) + at, kBytesAhead), 0, 0);
        const auto parts = hn::LoadU(d, floats(source) + at);
        good = hn::And(good, hn::Lt(hn::Abs(parts), bound));
        if (bypasses) {
            hn::Stream(parts, d, floats(target) + at);
        } else {
            __builtin_prefetch(past(floats(target) + at, kBytesAhead), 1, 3);
            hn::StoreU(parts, d, floats(target) + at);
        }
    }
    const size_t done = hn::AllTrue(d, good) ? at / 2 : head;
    return copy_each(source, head, how.limit, target) +
           copy_each(source + done, count - done, how.limit, target + done);
}

size_t copy_kernel(const Sample* source, size_t count, Bounded how, Sample* target) {
    const size_t replaced = copy_run(source, count, how, target);
    hwy::FlushStream();
    return replaced;
}

// In tiles that stay in the first-level cache, and that fill whole lines of the target.
size_t transpose_kernel(const Sample* vectors, size_t count, size_t rows, Bounded how,
                        Sample* target, std::ptrdiff_t stride) {
    constexpr size_t kRows = 64, kColumns = 16;
    Sample turned[kRows][kColumns];
    size_t replaced = 0, width = samples_to_line(target);
    for (size_t first = 0; first < count; first += width, width = kColumns) {
        width = std::min(width, count - first);
        for (size_t row = 0; row < rows; row += kRows) {
            const size_t height = std::min(kRows, rows - row);
            for (size_t at = 0; at < width; ++at) {
                const Sample* vector = vectors + (first + at) * rows + row;
                for (size_t k = 0; k < height; k += kLineBytes / sizeof(Sample)) {
                    __builtin_prefetch(past(vector + k, kColumns * rows * sizeof(Sample)), 0, 2);
                }
                for (size_t k = 0; k < height; ++k) {
                    std::memcpy(&turned[k][at], vector + k, sizeof(Sample));
                }
            }
            for (size_t k = 0; k < height; ++k) {
                replaced += copy_run(turned[k], width, how,
                                     target + std::ptrdiff_t(row + k) * stride + first);
            }
        }
    }
    hwy::FlushStream();
    return replaced;
}

}  // namespace gr::mlnc::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlnc {

HWY_EXPORT(scale_kernel);
HWY_EXPORT(copy_kernel);
HWY_EXPORT(transpose_kernel);

double scale_samples(const Sample* samples, size_t count, float scale, Sample* scaled) {
    return HWY_DYNAMIC_DISPATCH(scale_kernel)(samples, count, scale, scaled);
}

size_t copy_bounded(const Sample* source, size_t count, Bounded how, Sample* target) {
    return HWY_DYNAMIC_DISPATCH(copy_kernel)(source, count, how, target);
}

size_t transpose_bounded(const Sample* vectors, size_t count, size_t rows, Bounded how,
                         Sample* target, std::ptrdiff_t stride) {
    return HWY_DYNAMIC_DISPATCH(transpose_kernel)(vectors, count, rows, how, target, stride);
}

}  // namespace gr::mlnc
#endif
