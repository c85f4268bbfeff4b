#include <gnuradio/mlnc/preamble.h>

#include <algorithm>
#include <array>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "preamble.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlnc::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;
using Floats = hn::CappedTag<float, 16>;
using Vector = hn::Vec<Floats>;
constexpr Floats d{};
constexpr size_t kLanes = 16, kPairs = kPreambleSymbols / 2, kBins = 2 * kPairs;

// Σ a·conj(b).
HWY_INLINE Sample correlate(const Sample* a, const Sample* b, size_t count) {
    Vector real = hn::Zero(d), imag = real;
    size_t at = 0;
    for (; at + hn::Lanes(d) <= count; at += hn::Lanes(d)) {
        Vector a_re, a_im, b_re, b_im;
        hn::LoadInterleaved2(d, reinterpret_cast<const float*>(a + at), a_re, a_im);
        hn::LoadInterleaved2(d, reinterpret_cast<const float*>(b + at), b_re, b_im);
        real = hn::Add(real, hn::MulAdd(a_re, b_re, hn::Mul(a_im, b_im)));
        imag = hn::Add(imag, hn::NegMulAdd(a_re, b_im, hn::Mul(a_im, b_re)));
    }
    Sample sum(hn::GetLane(hn::SumOfLanes(d, real)), hn::GetLane(hn::SumOfLanes(d, imag)));
    for (; at < count; ++at) sum += a[at] * std::conj(b[at]);
    return sum;
}

// Scales each row to energy 1. With `decorrelate`, by Gram-Schmidt: it first loses what the rows
// above explain. A row of which only rounding errors are left stays small.
void whiten(Sample* rows, size_t antennas, size_t length, bool decorrelate) {
    for (size_t m = 0; m < antennas; ++m) {
        Sample* row = rows + m * length;
        const float before = correlate(row, row, length).real();
        for (size_t other = 0; decorrelate && other < m; ++other) {
            const Sample* unit = rows + other * length;
            const Sample c = correlate(row, unit, length);
            for (size_t at = 0; at < length; ++at) {
                row[at] -= Sample(c.real() * unit[at].real() - c.imag() * unit[at].imag(),
                                  c.real() * unit[at].imag() + c.imag() * unit[at].real());
            }
        }
        const float energy = correlate(row, row, length).real() + 1e-6f * before + 1e-36f;
        const float scale = 1 / std::sqrt(energy);
        for (size_t at = 0; at < length; ++at) row[at] *= scale;
    }
}

void survey_kernel(const Sample* const* streams, const float* floors, size_t antennas, size_t hops,
                   size_t hop, size_t span, float* statistics) {
    for (size_t first = 0; first < hops * hop; first += hop, statistics += 3) {
        double energies[kMostSurveyed], correlation = 0, excess = 0, skew = 0;
        for (size_t m = 0; m < antennas; ++m) {
            const Sample* row = streams[m] + first;
            energies[m] = correlate(row, row, span).real() + 1e-36;
            excess = std::max(excess, energies[m] / span / floors[m]);
            skew += correlate(row + 1, row, span).imag() / energies[m];
            for (size_t other = 0; other < m; ++other) {
                const std::complex<double> cross = correlate(row, streams[other] + first, span);
                correlation += std::norm(cross) / (energies[m] * energies[other]);
            }
        }
        statistics[0] = correlation, statistics[1] = excess, statistics[2] = skew / antennas;
    }
}

// One complex value for each of kLanes neighbouring indices.
struct Lanes {
    HWY_ALIGN float re[kLanes], im[kLanes];
};

const std::array<Sample, kPairs>& twiddles() {
    static const auto table = [] {
        std::array<Sample, kPairs> values;
        for (size_t k = 0; k < kPairs; ++k) values[k] = std::polar(1.0, -2 * M_PI * k / kBins);
        return values;
    }();
    return table;
}

// An FFT of kBins points by decimation in frequency, so the bins come in bit-reversed order.
HWY_INLINE void transform(Lanes* values) {
    const auto& table = twiddles();
    for (size_t half = kPairs; half > 0; half /= 2) {
        for (size_t k = 0; k < half; ++k) {
            const Sample twiddle = table[k * (kPairs / half)];
            const Vector c = hn::Set(d, twiddle.real()), s = hn::Set(d, twiddle.imag());
            for (size_t at = k; at < kBins; at += 2 * half) {
                Lanes &a = values[at], &b = values[at + half];
                const Vector a_re = hn::Load(d, a.re), a_im = hn::Load(d, a.im);
                const Vector b_re = hn::Load(d, b.re), b_im = hn::Load(d, b.im);
                const Vector re = hn::Sub(a_re, b_re), im = hn::Sub(a_im, b_im);
                hn::Store(hn::Add(a_re, b_re), d, a.re);
                hn::Store(hn::Add(a_im, b_im), d, a.im);
                hn::Store(hn::NegMulAdd(im, s, hn::Mul(re, c)), d, b.re);
                hn::Store(hn::MulAdd(re, s, hn::Mul(im, c)), d, b.im);
            }
        }
    }
}

// Adds one antenna's squared correlations with the preamble to `powers` (kBins, row).
HWY_INLINE void add_spectrum(const float* real, const float* imag, const Sample* preamble,
                             bool inverted, float* powers, size_t row) {
    Lanes values[kBins];
    for (size_t pair = 0; pair < kPairs; ++pair) {
        Vector re = hn::Zero(d), im = re;
        hn::Store(re, d, values[kPairs + pair].re);
        hn::Store(im, d, values[kPairs + pair].im);
        for (size_t k = 2 * pair; k < 2 * pair + 2; ++k) {
            const Vector c = hn::Set(d, preamble[k].real());
            const Vector s = hn::Set(d, inverted ? preamble[k].imag() : -preamble[k].imag());
            const Vector y_re = hn::LoadU(d, real + 2 * k), y_im = hn::LoadU(d, imag + 2 * k);
            re = hn::MulAdd(y_re, c, hn::NegMulAdd(y_im, s, re));
            im = hn::MulAdd(y_re, s, hn::MulAdd(y_im, c, im));
        }
        hn::Store(re, d, values[pair].re);
        hn::Store(im, d, values[pair].im);
    }
    transform(values);
    for (size_t bin = 0; bin < kBins; ++bin, powers += row) {
        const Vector re = hn::Load(d, values[bin].re), im = hn::Load(d, values[bin].im);
        hn::StoreU(hn::MulAdd(re, re, hn::MulAdd(im, im, hn::LoadU(d, powers))), d, powers);
    }
}

void match_kernel(const Sample* const* streams, size_t antennas, size_t length,
                  const Sample* preamble, Peak* best) {
    std::vector<Sample> white(antennas * length);
    for (size_t m = 0; m < antennas; ++m) std::copy_n(streams[m], length, &white[m * length]);
    whiten(white.data(), antennas, length, true);
    const size_t count = length - 2 * (kPreambleSymbols - 1), row = count + kLanes;
    std::vector<float> real(length + kLanes), imag(real), power(real), powers(2 * kBins * row);
    for (size_t m = 0; m < antennas; ++m) {
        for (size_t at = 0; at < length; ++at) {
            real[at] = white[m * length + at].real(), imag[at] = white[m * length + at].imag();
            power[at] += real[at] * real[at] + imag[at] * imag[at];
        }
        for (size_t at = 1; at < count - 1; at += hn::Lanes(d)) {
            for (const bool inverted : {false, true}) {
                add_spectrum(&real[at], &imag[at], preamble, inverted,
                             &powers[inverted * kBins * row + at], row);
            }
        }
    }
    std::vector<float> scores(row);
    for (size_t at = 1; at < count - 1; at += hn::Lanes(d)) {
        Vector top = hn::Zero(d), energy = hn::Set(d, 1e-12f);
        for (size_t k = 0; k < 2 * kBins; ++k)
            top = hn::Max(top, hn::LoadU(d, &powers[k * row + at]));
        for (size_t k = 0; k < kPreambleSymbols; ++k) {
            energy = hn::Add(energy, hn::LoadU(d, &power[at + 2 * k]));
        }
        hn::StoreU(hn::Div(top, energy), d, &scores[at]);
    }
    const size_t index = std::max_element(&scores[1], &scores[count - 1]) - scores.data();
    size_t place = 0, bin = 0;
    for (size_t k = 0; k < 2 * kBins; ++k) {
        if (powers[k * row + index] > powers[place * row + index]) place = k;
    }
    for (size_t bit = 1; bit < kBins; bit *= 2) bin = 2 * bin + ((place & bit) != 0);
    const double increment = M_PI * ((bin + kPairs) % kBins - double{kPairs}) / kBins;
    const bool inverted = place >= kBins;
    Sample wave[kPreambleSymbols];
    for (size_t k = 0; k < kPreambleSymbols; ++k) {
        wave[k] = (inverted ? preamble[k] : std::conj(preamble[k])) *
                  std::polar(1.0f, float(-increment * k));
    }
    double heights[3] = {};
    for (size_t side = 0; side < 3; ++side) {
        for (size_t m = 0; m < antennas; ++m) {
            const Sample* symbols = &white[m * length + index + side - 1];
            Sample sum;
            for (size_t k = 0; k < kPreambleSymbols; ++k) sum += symbols[2 * k] * wave[k];
            heights[side] += std::norm(sum);
        }
        heights[side] = std::sqrt(heights[side]);
    }
    const double bend = std::max(2 * (2 * heights[1] - heights[0] - heights[2]), 1e-30);
    const double shift = std::clamp((heights[2] - heights[0]) / bend, -0.49, 0.49);
    *best = {index + shift, increment, inverted, scores[index] / kPreambleSymbols};
}

void coherence_kernel(const Sample* const* streams, size_t antennas, const Sample* preamble,
                      bool decorrelate, Peak* peak) {
    constexpr size_t kCount = kPreambleSymbols;
    constexpr int kSteps = 10;
    constexpr double kStep = 0.05, kLeastBeamShare = 0.75;
    std::vector<Sample> rows(antennas * kCount);
    const size_t first = std::lround(peak->index);
    for (size_t k = 0; k < kCount; ++k) {
        const Sample wave = (peak->inverted ? preamble[k] : std::conj(preamble[k])) *
                            std::polar(1.0f, float(-peak->phase_increment * k));
        for (size_t m = 0; m < antennas; ++m)
            rows[m * kCount + k] = streams[m][first + 2 * k] * wave;
    }
    whiten(rows.data(), antennas, kCount, decorrelate);
    static const auto waves = [] {
        std::array<Sample, (2 * kSteps + 1) * kCount> table;
        for (size_t at = 0; at < table.size(); ++at) {
            table[at] = std::polar(1.0, kStep * (int(at / kCount) - kSteps) * (at % kCount));
        }
        return table;
    }();
    double powers[2 * kSteps + 1] = {};
    for (int step = 0; step <= 2 * kSteps; ++step) {
        for (size_t m = 0; m < antennas; ++m) {
            powers[step] += std::norm(correlate(&rows[m * kCount], &waves[step * kCount], kCount));
        }
    }
    const double* top = std::max_element(powers + 1, powers + 2 * kSteps);
    const double bend = std::max(2 * (2 * top[0] - top[-1] - top[1]), 1e-30);
    peak->phase_increment +=
        kStep * (top - powers - kSteps + std::clamp((top[1] - top[-1]) / bend, -1.0, 1.0));
    Sample beam[kCount] = {};
    for (size_t m = 0; m < antennas; ++m) {
        const Sample* row = &rows[m * kCount];
        const Sample weight = correlate(&waves[(top - powers) * kCount], row, kCount);
        for (size_t k = 0; k < kCount; ++k) beam[k] += weight * row[k];
    }
    double energy = 1e-30;
    for (const Sample symbol : beam) energy += std::norm(symbol);
    const double share = *top * *top / (kCount * energy);
    const double mean_share = *top / (kCount * antennas);
    peak->score = decorrelate ? share : mean_share * (share > kLeastBeamShare);
}

}  // namespace gr::mlnc::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlnc {

HWY_EXPORT(survey_kernel);
HWY_EXPORT(match_kernel);
HWY_EXPORT(coherence_kernel);

void survey(const Sample* const* streams, const float* floors, size_t antennas, size_t hops,
            size_t hop, size_t span, float* statistics) {
    HWY_DYNAMIC_DISPATCH(survey_kernel)(streams, floors, antennas, hops, hop, span, statistics);
}

Peak best_match(const Sample* const* streams, size_t antennas, size_t length,
                const Sample* preamble) {
    Peak best;
    HWY_DYNAMIC_DISPATCH(match_kernel)(streams, antennas, length, preamble, &best);
    return best;
}

Peak coherence(const Sample* const* streams, size_t antennas, const Sample* preamble, Peak peak,
               bool decorrelate) {
    HWY_DYNAMIC_DISPATCH(coherence_kernel)(streams, antennas, preamble, decorrelate, &peak);
    return peak;
}

}  // namespace gr::mlnc
#endif
