#include <gnuradio/mlnc/filter.h>
#include <gnuradio/mlnc/scratch.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <utility>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "filter.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlnc::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;
using Floats = hn::CappedTag<float, 2 * kTapMultiple>;

// Places are in fixed point, so that stepping costs one addition.
constexpr int kFractionBits = 32;
constexpr size_t kSamplesAtOnce = 2048, kOutputsAtOnce = 4, kMostOutputsAtOnce = 16;

HWY_INLINE int64_t fixed(double place) {
    return std::llrint(place * (int64_t{1} << kFractionBits));
}
HWY_INLINE float* floats(Sample* samples) { return reinterpret_cast<float*>(samples); }
HWY_INLINE const float* floats(const Sample* samples) {
    return reinterpret_cast<const float*>(samples);
}

// std::complex's own product checks for NaN, which stops the compiler from vectorising it.
template <class Real>
HWY_INLINE std::complex<Real> times(std::complex<Real> a, std::complex<Real> b) {
    return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}

HWY_INLINE void multiply(const Sample* a, const Sample* b, size_t count, Sample* products) {
    size_t at = 0;
#if HWY_TARGET != HWY_SCALAR
    const hn::ScalableTag<float> d;
    const auto signs = hn::OddEven(hn::Set(d, 1), hn::Set(d, -1));
    for (; at + hn::Lanes(d) / 2 <= count; at += hn::Lanes(d) / 2) {
        const auto x = hn::LoadU(d, floats(a + at)), y = hn::LoadU(d, floats(b + at));
        const auto crossed = hn::Mul(hn::Shuffle2301(x), hn::Mul(hn::DupOdd(y), signs));
        hn::StoreU(hn::MulAdd(x, hn::DupEven(y), crossed), d, floats(products + at));
    }
#endif
    for (; at < count; ++at) products[at] = times(a[at], b[at]);
}

// exp(j·(frequency·n + phase)) over a run of n, as a short table rotated by a phasor for each row.
class Phasors {
public:
    explicit Phasors(double frequency, double phase = 0) : frequency_(frequency), phase_(phase) {
        const auto rotation = std::polar(1.0, frequency);
        for (auto& entry : row_) {
            entry = Sample(stride_);
            stride_ = times(stride_, rotation);
        }
    }

    void cover(int64_t first, size_t count) {
        values_.reserve(count + kRow);
        auto phasor = std::polar(1.0, frequency_ * first + phase_);
        for (size_t at = 0; at < count; at += kRow, phasor = times(phasor, stride_)) {
            const Sample start(phasor);
            for (size_t k = 0; k < kRow; ++k) values_.data()[at + k] = times(start, row_[k]);
        }
    }

    const Sample* values() const { return values_.data(); }

private:
    static constexpr size_t kRow = 32;
    double frequency_, phase_;
    std::complex<double> stride_ = 1;
    Sample row_[kRow];
    Scratch values_;
};

// Gives runs of samples with the tones subtracted, derotated, and zero outside the stream.
class Cleaner {
public:
    explicit Cleaner(const Filtering& job) : job_(job), derotation_(-job.cfo, job.phase) {
        for (size_t tone = 0; tone < job.tones; ++tone)
            tones_.emplace_back(job.tone_frequencies[tone]);
    }

    void cover(int64_t first, int64_t last) {
        const int64_t length = job_.length;
        first_ = first;
        inside_ = std::clamp<int64_t>(first, 0, length);
        count_ = std::clamp<int64_t>(last, 0, length) - inside_;
        whole_ = int64_t(count_) == last - first;
        run_.reserve(last - first);
        if (!whole_) std::fill_n(run_.data(), last - first, Sample());
        if (rotates()) derotation_.cover(inside_, count_);
        for (size_t tone = 0; tone < job_.tones; ++tone) {
            if (job_.tone_frequencies[tone] != 0) tones_[tone].cover(inside_, count_);
        }
    }

    const Sample* run(size_t antenna) {
        if (count_ == 0) return run_.data();
        const Sample* source = job_.streams[antenna] + inside_;
        Sample* target = run_.data() + (inside_ - first_);
        for (size_t tone = 0; tone < job_.tones; ++tone, source = target) {
            const Sample amplitude = job_.tone_amplitudes[tone * job_.antennas + antenna];
            if (job_.tone_frequencies[tone] == 0) {
                for (size_t at = 0; at < count_; ++at) target[at] = source[at] - amplitude;
                continue;
            }
            const Sample* wave = tones_[tone].values();
            for (size_t at = 0; at < count_; ++at) {
                target[at] = source[at] - times(amplitude, wave[at]);
            }
        }
        if (rotates()) {
            const Sample* wave = derotation_.values();
            multiply(source, wave, count_, target);
        } else if (source != target) {
            if (whole_) return source;
            std::copy(source, source + count_, target);
        }
        return run_.data();
    }

private:
    bool rotates() const { return job_.cfo != 0 || job_.phase != 0; }

    const Filtering& job_;
    Phasors derotation_;
    std::vector<Phasors> tones_;
    Scratch run_;
    int64_t first_ = 0, inside_ = 0;
    size_t count_ = 0;
    bool whole_ = false;
};

#if HWY_TARGET != HWY_SCALAR && !HWY_HAVE_SCALABLE
template <class D>
HWY_INLINE hn::Vec<hn::Full128<float>> fold(D d, hn::Vec<D> sums) {
    if constexpr (hn::MaxLanes(d) == 4) {
        return sums;
    } else {
        const hn::Half<D> half;
        return fold(half, hn::Add(hn::LowerHalf(half, sums), hn::UpperHalf(half, sums)));
    }
}

// Four dot products at once, which hides the latency of their additions.
template <size_t kFloats>
HWY_INLINE void dot_four(const float* const* samples, const float* const* taps, size_t length,
                         float* output) {
    const Floats d;
    auto a = hn::Zero(d), b = a, c = a, e = a;
    for (size_t at = 0; at < (kFloats ? kFloats : length); at += hn::Lanes(d)) {
        a = hn::MulAdd(hn::LoadU(d, samples[0] + at), hn::LoadU(d, taps[0] + at), a);
        b = hn::MulAdd(hn::LoadU(d, samples[1] + at), hn::LoadU(d, taps[1] + at), b);
        c = hn::MulAdd(hn::LoadU(d, samples[2] + at), hn::LoadU(d, taps[2] + at), c);
        e = hn::MulAdd(hn::LoadU(d, samples[3] + at), hn::LoadU(d, taps[3] + at), e);
    }
    const hn::Full128<float> q;
    const auto w = fold(d, a), x = fold(d, b), y = fold(d, c), z = fold(d, e);
    hn::StoreU(hn::Add(hn::ConcatLowerLower(q, x, w), hn::ConcatUpperUpper(q, x, w)), q, output);
    hn::StoreU(hn::Add(hn::ConcatLowerLower(q, z, y), hn::ConcatUpperUpper(q, z, y)), q,
               output + 4);
}

#if HWY_MAX_BYTES >= 32
#define MLNC_SLIDES 1

// Adds each sample to its neighbour, first in `a` and then in `b`.
HWY_INLINE hn::Vec<Floats> pair_sums(hn::Vec<Floats> a, hn::Vec<Floats> b) {
    const Floats d;
    const hn::Repartition<uint64_t, Floats> whole;
    const auto low = hn::BitCast(whole, a), high = hn::BitCast(whole, b);
    return hn::Add(hn::BitCast(d, hn::ConcatEven(whole, high, low)),
                   hn::BitCast(d, hn::ConcatOdd(whole, high, low)));
}

// For each of kCount vectors in turn, the sum of its samples.
template <size_t kCount>
HWY_INLINE hn::Vec<Floats> totals(const hn::Vec<Floats>* sums) {
    if constexpr (kCount == 1) {
        return *sums;
    } else {
        return pair_sums(totals<kCount / 2>(sums), totals<kCount / 2>(sums + kCount / 2));
    }
}

// Neighbouring outputs share their vectors of samples, so that each is loaded once.
// Loads that straddle cache lines are what limits `dot_four`.
template <size_t kTaps, size_t kStep, size_t... kOutputs>
HWY_INLINE void slide(const float* samples, const float* taps, Sample* output,
                      std::index_sequence<kOutputs...>) {
    const Floats d;
    constexpr size_t kWidth = hn::MaxLanes(d) / 2, kCount = sizeof...(kOutputs);
    hn::Vec<Floats> sums[] = {(void(kOutputs), hn::Zero(d))...};
#pragma GCC unroll 32
    for (size_t at = 0; at <= kTaps - kWidth + kStep * (kCount - 1); at += kStep) {
        const auto some = hn::LoadU(d, samples + 2 * at);
        const auto add = [&](size_t tap, hn::Vec<Floats>& sum) HWY_ATTR {
            if (tap < kTaps && tap % kWidth == 0)
                sum = hn::MulAdd(some, hn::Load(d, taps + 2 * tap), sum);
        };
        (add(at - kStep * kOutputs, sums[kOutputs]), ...);
    }
    for (size_t k = 0; k < kCount; k += kWidth) {
        hn::StoreU(totals<kWidth>(sums + k), d, floats(output + k));
    }
}

// As `filter_run`, for the usual matched filter, and the search's.
// Meanwhile it fetches the samples that come `next`, as a large array's are not in the cache.
template <size_t kTaps, size_t kStep>
void slide_run(const Filtering& job, const float* run, int64_t place, int64_t, size_t count,
               Sample* output, uintptr_t next) {
    constexpr size_t kGroup = hn::MaxLanes(Floats());
    HWY_ALIGN float taps[2 * kTaps];
    const size_t phase = uint64_t{uint32_t(place)} >> (kFractionBits - job.phase_bits);
    std::copy_n(job.bank + 2 * kTaps * phase, 2 * kTaps, taps);
    run += 2 * (place >> kFractionBits);
    Sample last[kGroup];
    for (size_t at = 0; at < count; at += kGroup, run += 2 * kGroup * kStep) {
        for (size_t byte = 0; byte < kGroup * kStep * sizeof(Sample); byte += 64, next += 64) {
            __builtin_prefetch(reinterpret_cast<void*>(next), 0, 2);
        }
        Sample* target = at + kGroup <= count ? output + at : last;
        slide<kTaps, kStep>(run, taps, target, std::make_index_sequence<kGroup>());
        if (target == last) std::copy(last, last + (count - at), output + at);
    }
}
#endif
#else
template <size_t>
HWY_INLINE void dot_four(const float* const* samples, const float* const* taps, size_t length,
                         float* output) {
    std::fill(output, output + 2 * kOutputsAtOnce, 0.0f);
    for (size_t k = 0; k < kOutputsAtOnce; ++k) {
        for (size_t at = 0; at < length; ++at)
            output[2 * k + at % 2] += samples[k][at] * taps[k][at];
    }
}
#endif

// kFloats is the length of a bank's row where it is known when compiling; else 0. With a whole
// step all outputs use one row, which nearly halves the loads.
template <size_t kFloats, bool kWholeStep>
void filter_run(const Filtering& job, const float* run, int64_t place, int64_t step, size_t count,
                Sample* output, uintptr_t) {
    const size_t row = kFloats ? kFloats : 2 * job.taps;
    const unsigned shift = kFractionBits - job.phase_bits;
    const float* bank = job.bank;
    const auto row_at = [=](int64_t at) { return bank + row * (uint64_t{uint32_t(at)} >> shift); };
    const float* only_row = row_at(place);
    for (size_t at = 0; at < count; at += kOutputsAtOnce) {
        const float *samples[kOutputsAtOnce], *taps[kOutputsAtOnce];
        for (size_t k = 0; k < kOutputsAtOnce; ++k, place += step) {
            samples[k] = run + 2 * (place >> kFractionBits);
            taps[k] = kWholeStep ? only_row : row_at(place);
        }
        if (at + kOutputsAtOnce <= count) {
            dot_four<kFloats>(samples, taps, row, floats(output + at));
        } else {
            Sample last[kOutputsAtOnce];
            dot_four<kFloats>(samples, taps, row, floats(last));
            std::copy(last, last + (count - at), output + at);
        }
    }
}

#if HWY_TARGET != HWY_SCALAR
// As `filter_run`, for a step of nearly 1, as between two crystals. Hundreds of outputs then share
// a row, so each lane can hold an output, and no sum runs across lanes.
void creep_run(const Filtering& job, const float* run, int64_t place, int64_t step, size_t count,
               Sample* output, uintptr_t next) {
    const Floats d;
    const size_t lanes = hn::Lanes(d), group = 2 * lanes;
    const unsigned shift = kFractionBits - job.phase_bits;
    const int64_t creep = (step - fixed(1)) * int64_t(group - 1);
    size_t at = 0;
    for (; at + group <= count; at += group, place += step * int64_t(group)) {
        for (size_t byte = 0; byte < group * sizeof(Sample); byte += 64) {
            __builtin_prefetch(reinterpret_cast<void*>(next + at * sizeof(Sample) + byte), 0, 2);
        }
        if (place >> shift != (place + creep) >> shift) {
            filter_run<0, false>(job, run, place, step, group, output + at, 0);
            continue;
        }
        const float* taps = job.bank + 2 * job.taps * (uint64_t{uint32_t(place)} >> shift);
        const float* samples = run + 2 * (place >> kFractionBits);
        auto a = hn::Zero(d), b = a, c = a, e = a;
        for (size_t k = 0; k < 2 * job.taps; k += 2) {
            const auto tap = hn::Set(d, taps[k]);
            a = hn::MulAdd(hn::LoadU(d, samples + k), tap, a);
            b = hn::MulAdd(hn::LoadU(d, samples + k + lanes), tap, b);
            c = hn::MulAdd(hn::LoadU(d, samples + k + 2 * lanes), tap, c);
            e = hn::MulAdd(hn::LoadU(d, samples + k + 3 * lanes), tap, e);
        }
        float* out = floats(output + at);
        hn::StoreU(a, d, out), hn::StoreU(b, d, out + lanes);
        hn::StoreU(c, d, out + 2 * lanes), hn::StoreU(e, d, out + 3 * lanes);
    }
    filter_run<0, false>(job, run, place, step, count - at, output + at, 0);
}
#endif

void filter_kernel(const Filtering& job, Sample* output) {
    const int64_t step = fixed(job.step), half_phase = fixed(0.5) >> job.phase_bits;
    const auto [earliest, latest] = std::minmax_element(job.starts, job.starts + job.antennas);
    const size_t span = std::max(kSamplesAtOnce, 8 * job.taps);
    const size_t tile = kMostOutputsAtOnce * (1 + size_t(span / job.step) / kMostOutputsAtOnce);
    auto filter = uint32_t(step)   ? (job.taps == 16 ? filter_run<32, false> : filter_run<0, false>)
                  : job.taps == 24 ? filter_run<48, true>
                  : job.taps == 48 ? filter_run<96, true>
                                   : filter_run<0, true>;
#if HWY_TARGET != HWY_SCALAR
    if (std::abs(job.step - 1) * (1 << job.phase_bits) < 0.02) filter = creep_run;
#endif
#ifdef MLNC_SLIDES
#undef MLNC_SLIDES
    if (step == fixed(4) && job.taps == 48) filter = slide_run<48, 4>;
    if (step == fixed(2) && job.taps == 24) filter = slide_run<24, 2>;
#endif
    Cleaner cleaner(job);
    for (size_t done = 0; done < job.count; done += tile) {
        const size_t count = std::min(tile, job.count - done);
        const int64_t offset = half_phase + step * int64_t(done);
        const int64_t reach = step * int64_t(count + kMostOutputsAtOnce);
        const int64_t first = (fixed(*earliest) + offset) >> kFractionBits;
        cleaner.cover(first, ((fixed(*latest) + offset + reach) >> kFractionBits) + job.taps);
        for (size_t antenna = 0; antenna < job.antennas; ++antenna) {
            const int64_t place = fixed(job.starts[antenna]) + offset - fixed(first);
            const bool is_last = antenna + 1 == job.antennas;
            const int64_t ahead = first + is_last * (step * int64_t(count) >> kFractionBits);
            filter(job, floats(cleaner.run(antenna)), place, step, count,
                   output + antenna * (job.count + job.gap) + done,
                   uintptr_t(job.streams[is_last ? 0 : antenna + 1]) + ahead * sizeof(Sample));
        }
    }
}

}  // namespace gr::mlnc::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlnc {

HWY_EXPORT(filter_kernel);

void filter_at(const Filtering& job, Sample* output) {
    HWY_DYNAMIC_DISPATCH(filter_kernel)(job, output);
}

}  // namespace gr::mlnc
#endif
