#include <gnuradio/mlnc/synchronise.h>

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "synchronise.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlnc::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;
using Floats = hn::ScalableTag<float>;
using Vector = hn::Vec<Floats>;

// z[n] = Σ y[n+2]·conj(y[n])/(floor + limiting·power) over the antennas, and its correlations.
class Products {
public:
    Products(size_t count, const uint8_t* steps, size_t step_count, float limiting)
        : count_(count),
          row_(count + hn::Lanes(d)),
          values_(3 * row_),
          real_(values_.data()),
          imag_(real_ + row_),
          power_(imag_ + row_),
          step_count_(step_count),
          limiting_(limiting) {
        for (size_t k = 0; k < step_count; ++k) lags_[steps[k] & 3].push_back(2 * k);
    }

    void add(const Sample* stream, float floor) {
        size_t at = 0;
        for (; at + hn::Lanes(d) <= count_; at += hn::Lanes(d)) add_vector(stream + at, floor, at);
        // The tail goes through the same arithmetic, so no value depends on where a call ends.
        std::vector<Sample> tail(hn::Lanes(d) + 2);
        std::copy(stream + at, stream + count_ + 2, tail.begin());
        add_vector(tail.data(), floor, at);
    }

    void finish() {
        for (size_t at = 0; at < count_; at += hn::Lanes(d)) {
            const Vector re = hn::LoadU(d, real_ + at), im = hn::LoadU(d, imag_ + at);
            hn::StoreU(hn::MulAdd(re, re, hn::Mul(im, im)), d, power_ + at);
        }
    }

    // The better of the scores for an upright and an inverted spectrum.
    HWY_INLINE Vector scores(size_t at) const {
        Vector power = hn::Zero(d);
        const auto along = [&](int step, Vector& re, Vector& im) HWY_ATTR {
            re = im = hn::Zero(d);
            for (const size_t lag : lags_[step]) {
                re = hn::Add(re, hn::LoadU(d, real_ + at + lag));
                im = hn::Add(im, hn::LoadU(d, imag_ + at + lag));
                power = hn::Add(power, hn::LoadU(d, power_ + at + lag));
            }
        };
        Vector a_re, a_im, b_re, b_im, re, im;
        along(0, a_re, a_im);
        along(2, re, im);
        a_re = hn::Sub(a_re, re), a_im = hn::Sub(a_im, im);
        along(1, b_re, b_im);
        along(3, re, im);
        b_re = hn::Sub(b_re, re), b_im = hn::Sub(b_im, im);
        // |a ∓ jb|² = |a|² + |b|² ± 2·Im(conj(a)·b)
        const Vector cross = hn::Abs(hn::MulSub(a_re, b_im, hn::Mul(a_im, b_re)));
        Vector best = hn::MulAdd(a_re, a_re, hn::MulAdd(a_im, a_im, hn::Add(cross, cross)));
        best = hn::MulAdd(b_re, b_re, hn::MulAdd(b_im, b_im, best));
        return hn::Div(best, hn::MulAdd(power, hn::Set(d, step_count_), hn::Set(d, 1e-30f)));
    }

    Peak describe(size_t at, double score) const {
        const bool inverted = std::norm(correlation(at, true)) > std::norm(correlation(at, false));
        const auto height = [&](size_t place) {
            return std::sqrt(std::abs(correlation(place, inverted)));
        };
        const double before = height(at - 1), here = height(at), after = height(at + 1);
        const double shift = (after - before) / std::max(2 * (2 * here - before - after), 1e-30);
        return {at + std::clamp(shift, -0.49, 0.49), std::arg(correlation(at, inverted)), inverted,
                score};
    }

private:
    static constexpr Floats d{};

    HWY_INLINE void add_vector(const Sample* samples, float floor, size_t at) {
        Vector a_re, a_im, b_re, b_im, c_re, c_im;
        hn::LoadInterleaved2(d, reinterpret_cast<const float*>(samples), b_re, b_im);
        hn::LoadInterleaved2(d, reinterpret_cast<const float*>(samples + 1), c_re, c_im);
        hn::LoadInterleaved2(d, reinterpret_cast<const float*>(samples + 2), a_re, a_im);
        const Vector re = hn::MulAdd(a_re, b_re, hn::Mul(a_im, b_im));
        const Vector im = hn::NegMulAdd(a_re, b_im, hn::Mul(a_im, b_re));
        const Vector middle = hn::MulAdd(c_re, c_re, hn::Mul(c_im, c_im));
        Vector power = hn::MulAdd(a_re, a_re, hn::MulAdd(a_im, a_im, hn::Add(middle, middle)));
        power = hn::MulAdd(b_re, b_re, hn::MulAdd(b_im, b_im, power));
        const Vector weight =
            hn::Div(hn::Set(d, 1), hn::MulAdd(power, hn::Set(d, limiting_ / 4), hn::Set(d, floor)));
        hn::StoreU(hn::MulAdd(re, weight, hn::LoadU(d, real_ + at)), d, real_ + at);
        hn::StoreU(hn::MulAdd(im, weight, hn::LoadU(d, imag_ + at)), d, imag_ + at);
    }

    std::complex<double> correlation(size_t at, bool inverted) const {
        std::complex<double> sums[4];
        for (int step = 0; step < 4; ++step) {
            for (const size_t lag : lags_[step])
                sums[step] += Sample(real_[at + lag], imag_[at + lag]);
        }
        return sums[0] - sums[2] + std::complex<double>(0, inverted ? 1 : -1) * (sums[1] - sums[3]);
    }

    size_t count_, row_;
    std::vector<float> values_;
    float *real_, *imag_, *power_;
    float step_count_, limiting_;
    std::vector<size_t> lags_[4];
};

void preamble_kernel(const Sample* const* streams, const float* floors, size_t antennas,
                     size_t length, const uint8_t* steps, size_t step_count, float limiting,
                     float threshold, std::vector<Peak>* peaks) {
    if (length < 2 * step_count + 3) return;
    const Floats d;
    Products products(length - 2, steps, step_count, limiting);
    for (size_t antenna = 0; antenna < antennas; ++antenna) {
        products.add(streams[antenna], floors[antenna]);
    }
    products.finish();
    const size_t count = length - 2 * step_count;
    std::vector<float> scores(count + hn::Lanes(d));
    std::vector<size_t> promising;
    for (size_t at = 0; at < count; at += hn::Lanes(d)) {
        const Vector some = products.scores(at);
        hn::StoreU(some, d, &scores[at]);
        if (!hn::AllFalse(d, hn::Gt(some, hn::Set(d, threshold)))) promising.push_back(at);
    }
    for (const size_t first : promising) {
        const size_t last = std::min(count - 1, first + hn::Lanes(d));
        for (size_t at = std::max<size_t>(first, 1); at < last; ++at) {
            const float score = scores[at];
            if (score > threshold && score >= scores[at - 1] && score > scores[at + 1]) {
                peaks->push_back(products.describe(at, score));
            }
        }
    }
}

void steps_kernel(const Sample* const* streams, const float* floors, size_t antennas, size_t length,
                  float limiting, Sample* steps) {
    float* sums = reinterpret_cast<float*>(steps);
    std::fill(steps, steps + length - 1, Sample());
    for (size_t antenna = 0; antenna < antennas; ++antenna) {
        const float* parts = reinterpret_cast<const float*>(streams[antenna]);
        const Floats d;
        Vector squares = hn::Zero(d);
        size_t at = 0;
        for (; at + hn::Lanes(d) <= 2 * length; at += hn::Lanes(d)) {
            squares = hn::MulAdd(hn::LoadU(d, parts + at), hn::LoadU(d, parts + at), squares);
        }
        float power = hn::GetLane(hn::SumOfLanes(d, squares));
        for (; at < 2 * length; ++at) power += parts[at] * parts[at];
        const float weight = 1 / (floors[antenna] + power * (limiting / length));
        for (at = 0; at < 2 * length - 2; at += 2) {
            sums[at] += weight * (parts[at + 2] * parts[at] + parts[at + 3] * parts[at + 1]);
            sums[at + 1] += weight * (parts[at + 3] * parts[at] - parts[at + 2] * parts[at + 1]);
        }
    }
}

}  // namespace gr::mlnc::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlnc {

HWY_EXPORT(preamble_kernel);
HWY_EXPORT(steps_kernel);

std::vector<Peak> find_preambles(const Sample* const* streams, const float* floors, size_t antennas,
                                 size_t length, const uint8_t* steps, size_t step_count,
                                 float limiting, float threshold) {
    std::vector<Peak> peaks;
    const auto kernel = HWY_DYNAMIC_DISPATCH(preamble_kernel);
    kernel(streams, floors, antennas, length, steps, step_count, limiting, threshold, &peaks);
    return peaks;
}

void summed_steps(const Sample* const* streams, const float* floors, size_t antennas, size_t length,
                  float limiting, Sample* steps) {
    HWY_DYNAMIC_DISPATCH(steps_kernel)(streams, floors, antennas, length, limiting, steps);
}

}  // namespace gr::mlnc
#endif
