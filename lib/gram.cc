#include <gnuradio/mlnc/gram.h>

#include <algorithm>
#include <cstdint>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "gram.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlnc::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;
using Floats = hn::ScalableTag<float>;
using Vector = hn::Vec<Floats>;

HWY_INLINE const float* floats(const Sample* samples) {
    return reinterpret_cast<const float*>(samples);
}

HWY_INLINE void add_to(float* sum, Vector value) {
    hn::StoreU(hn::Add(hn::LoadU(Floats(), sum), value), Floats(), sum);
}

#if HWY_TARGET != HWY_SCALAR
// For K=2, each four lanes hold a block [a, b]. Gives kCount antennas' [|a|², Re, |b|², Im] of
// a·conj(b) in the same lanes, so that the samples need no sorting into real and imaginary parts.
// `next` has the addresses that will be read after these rows.
template <size_t kCount>
void add_pairs(const Sample* const* streams, size_t first, size_t count, const uintptr_t* next,
               float* sums) {
    constexpr size_t kBytesAhead = 2048;
    const Floats d;
    const hn::Repartition<uint8_t, Floats> bytes;
    // [b.re, b.im, a.im, a.re]
    HWY_ALIGN constexpr uint8_t kOrder[16] = {8, 9, 10, 11, 12, 13, 14, 15, 4, 5, 6, 7, 0, 1, 2, 3};
    HWY_ALIGN constexpr float kSigns[4] = {1, 1, 1, -1};
    const auto order = hn::LoadDup128(bytes, kOrder);
    const Vector signs = hn::LoadDup128(d, kSigns);
    const float* rows[kCount];
    for (size_t k = 0; k < kCount; ++k) rows[k] = floats(streams[k] + 2 * first);
    const size_t bytes_in_row = 2 * count * sizeof(Sample);
    const size_t last_ahead = (bytes_in_row - std::min(bytes_in_row, kBytesAhead)) / sizeof(float);
    uintptr_t ahead[kCount];
    for (size_t k = 0; k < kCount; ++k) ahead[k] = uintptr_t(rows[k]) + kBytesAhead;
    for (size_t at = 0; at < 4 * count; at += hn::Lanes(d)) {
        if (HWY_UNLIKELY(at == last_ahead)) {
            for (size_t k = 0; k < kCount; ++k) ahead[k] = next[k] - at * sizeof(float);
        }
        Vector squares = hn::Zero(d), cross = squares;
        for (size_t k = 0; k < kCount; ++k) {
            // Into the second-level cache, which can wait for more lines than the first.
            __builtin_prefetch(reinterpret_cast<void*>(ahead[k] + at * sizeof(float)), 0, 1);
            const Vector parts = hn::LoadU(d, rows[k] + at);
            const auto partners = hn::TableLookupBytes(hn::BitCast(bytes, parts), order);
            squares = hn::MulAdd(parts, parts, squares);
            cross = hn::MulAdd(parts, hn::BitCast(d, partners), cross);
        }
        const Vector swapped = hn::Shuffle2301(hn::OddEven(squares, cross));
        add_to(sums + at, hn::MulAdd(hn::OddEven(cross, squares), signs, swapped));
    }
}

// K=2, the common case, for as many blocks as fill whole vectors. Returns their number.
size_t gram_of_pairs(const Sample* const* streams, size_t antennas, size_t blocks, float* terms) {
    // The prefetcher follows only a few streams at once, and only over long runs.
    constexpr size_t kAntennasAtOnce = 4;
    const Floats d;
    const size_t whole = blocks - blocks % hn::Lanes(d);
    const size_t tile = std::min<size_t>(whole, antennas > kAntennasAtOnce ? 4096 : 256);
    std::vector<float> sums(4 * tile);
    for (size_t first = 0; first < whole; first += tile) {
        const size_t count = std::min(tile, whole - first);
        size_t antenna = 0;
        uintptr_t next[kAntennasAtOnce];
        const auto look_past = [&](size_t rows) {
            for (size_t k = 0, later = antenna + rows; k < rows; ++k, ++later) {
                const size_t block = later < antennas ? first : first + count;
                next[k] = uintptr_t(streams[later % antennas] + 2 * block);
            }
            return next;
        };
        for (; antenna + kAntennasAtOnce <= antennas; antenna += kAntennasAtOnce) {
            add_pairs<kAntennasAtOnce>(streams + antenna, first, count, look_past(kAntennasAtOnce),
                                       sums.data());
        }
        for (; antenna < antennas; ++antenna) {
            add_pairs<1>(streams + antenna, first, count, look_past(1), sums.data());
        }
        for (size_t at = 0; at < count; at += hn::Lanes(d)) {
            Vector early, real, late, imag;
            hn::LoadInterleaved4(d, &sums[4 * at], early, real, late, imag);
            hn::StoreU(early, d, terms + first + at);
            hn::StoreU(late, d, terms + blocks + first + at);
            hn::StoreU(real, d, terms + 2 * blocks + first + at);
            hn::StoreU(imag, d, terms + 3 * blocks + first + at);
        }
        std::fill(sums.begin(), sums.end(), 0.0f);
    }
    return whole;
}
#else
size_t gram_of_pairs(const Sample* const*, size_t, size_t, float*) { return 0; }
#endif

void split_parts(const Sample* samples, size_t count, float* real, float* imag) {
    const Floats d;
    size_t at = 0;
    for (; at + hn::Lanes(d) <= count; at += hn::Lanes(d)) {
        Vector re, im;
        hn::LoadInterleaved2(d, floats(samples + at), re, im);
        hn::StoreU(re, d, real + at);
        hn::StoreU(im, d, imag + at);
    }
    for (; at < count; ++at) {
        real[at] = samples[at].real();
        imag[at] = samples[at].imag();
    }
}

// Any K: sums y[t]·conj(y[t + lag]) at every t, then keeps the products that lie inside a block.
void gram_by_lags(const Sample* const* streams, size_t antennas, size_t first, size_t blocks,
                  size_t block_len, float* terms) {
    const Floats d;
    const size_t tile = std::min(blocks - first, 512 / block_len);
    const size_t row = (tile + 1) * block_len + hn::Lanes(d);
    std::vector<float> real(row), imag(row), sums(2 * block_len * row);
    for (; first < blocks; first += tile) {
        const size_t count = std::min(tile, blocks - first), symbols = count * block_len;
        std::fill(sums.begin(), sums.end(), 0.0f);
        for (size_t antenna = 0; antenna < antennas; ++antenna) {
            split_parts(streams[antenna] + first * block_len, symbols, real.data(), imag.data());
            for (size_t at = 0; at < symbols; at += hn::Lanes(d)) {
                const Vector a_re = hn::LoadU(d, &real[at]), a_im = hn::LoadU(d, &imag[at]);
                add_to(&sums[at], hn::MulAdd(a_re, a_re, hn::Mul(a_im, a_im)));
                for (size_t lag = 1; lag < block_len; ++lag) {
                    const Vector b_re = hn::LoadU(d, &real[at + lag]);
                    const Vector b_im = hn::LoadU(d, &imag[at + lag]);
                    float* sum = &sums[2 * lag * row + at];
                    add_to(sum, hn::MulAdd(a_re, b_re, hn::Mul(a_im, b_im)));
                    add_to(sum + row, hn::NegMulAdd(a_re, b_im, hn::Mul(a_im, b_re)));
                }
            }
        }
        float* term = terms + first;
        const auto keep = [&](size_t sum_row, size_t symbol) {
            for (size_t block = 0; block < count; ++block) {
                term[block] = sums[sum_row * row + block * block_len + symbol];
            }
            term += blocks;
        };
        for (size_t j = 0; j < block_len; ++j) keep(0, j);
        for (size_t j = 0; j < block_len; ++j) {
            for (size_t lag = 1; j + lag < block_len; ++lag) {
                keep(2 * lag, j);
                keep(2 * lag + 1, j);
            }
        }
    }
}

void streams_kernel(const Sample* const* streams, size_t antennas, size_t blocks, size_t block_len,
                    float* terms) {
    const size_t done = block_len == 2 ? gram_of_pairs(streams, antennas, blocks, terms) : 0;
    if (done < blocks) gram_by_lags(streams, antennas, done, blocks, block_len, terms);
}

// Σ a·conj(b) over the antennas.
HWY_INLINE Sample correlate(const Sample* a, const Sample* b, size_t antennas) {
    const Floats d;
    Vector real = hn::Zero(d), imag = real;
    size_t at = 0;
    for (; at + hn::Lanes(d) <= antennas; at += hn::Lanes(d)) {
        Vector a_re, a_im, b_re, b_im;
        hn::LoadInterleaved2(d, floats(a + at), a_re, a_im);
        hn::LoadInterleaved2(d, floats(b + at), b_re, b_im);
        real = hn::Add(real, hn::MulAdd(a_re, b_re, hn::Mul(a_im, b_im)));
        imag = hn::Add(imag, hn::NegMulAdd(a_re, b_im, hn::Mul(a_im, b_re)));
    }
    float re = hn::GetLane(hn::SumOfLanes(d, real)), im = hn::GetLane(hn::SumOfLanes(d, imag));
    for (; at < antennas; ++at) {
        re += a[at].real() * b[at].real() + a[at].imag() * b[at].imag();
        im += a[at].imag() * b[at].real() - a[at].real() * b[at].imag();
    }
    return {re, im};
}

void vectors_kernel(const Sample* vectors, size_t antennas, size_t blocks, size_t block_len,
                    float* terms) {
    for (size_t block = 0; block < blocks; ++block, vectors += block_len * antennas) {
        size_t cross = block_len;
        for (size_t j = 0; j < block_len; ++j) {
            const Sample* symbol = vectors + j * antennas;
            terms[j * blocks + block] = correlate(symbol, symbol, antennas).real();
            for (size_t k = j + 1; k < block_len; ++k) {
                const Sample sum = correlate(symbol, vectors + k * antennas, antennas);
                terms[cross++ * blocks + block] = sum.real();
                terms[cross++ * blocks + block] = sum.imag();
            }
        }
    }
}

}  // namespace gr::mlnc::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlnc {

HWY_EXPORT(streams_kernel);
HWY_EXPORT(vectors_kernel);

void gram_of_streams(const Sample* const* streams, size_t antennas, size_t blocks, size_t block_len,
                     float* terms) {
    HWY_DYNAMIC_DISPATCH(streams_kernel)(streams, antennas, blocks, block_len, terms);
}

void gram_of_vectors(const Sample* vectors, size_t antennas, size_t blocks, size_t block_len,
                     float* terms) {
    HWY_DYNAMIC_DISPATCH(vectors_kernel)(vectors, antennas, blocks, block_len, terms);
}

}  // namespace gr::mlnc
#endif
