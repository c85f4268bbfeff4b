#include <gnuradio/mlnc/training.h>

#include <algorithm>
#include <cmath>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "training.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

// Highway includes this file once for each target.
#ifndef MLNC_TRAINING_SHARED
#define MLNC_TRAINING_SHARED
namespace gr::mlnc {

constexpr double kSkew = 0.06, kMostTimingOffset = 0.4, kLeastNoise = 1e-6;

// One antenna's means over neighbouring pairs of symbols.
struct PairMeans {
    double signal, noise, quadrature, timing_score;
};

}  // namespace gr::mlnc
#endif

HWY_BEFORE_NAMESPACE();
namespace gr::mlnc::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;
using Floats = hn::ScalableTag<float>;
using Vector = hn::Vec<Floats>;

// a·conj(b), without std::complex's checks for NaN.
HWY_INLINE Sample over(Sample a, Sample b) {
    return {a.real() * b.real() + a.imag() * b.imag(), a.imag() * b.real() - a.real() * b.imag()};
}

// With no `slopes`, the timing score is left at 0.
void pairs_kernel(const Training& job, const Sample* slopes, PairMeans* means) {
    const Floats d;
    const auto [streams, antennas, known, count] = job;
    const size_t pairs = count - 1, row = count + hn::Lanes(d);
    std::vector<float> table(4 * row);
    float *step_re = table.data(), *step_im = step_re + row;
    float *change_re = step_im + row, *change_im = change_re + row;
    for (size_t k = 0; k < pairs; ++k) {
        const Sample step = over(known[k + 1], known[k]);
        step_re[k] = step.real(), step_im[k] = step.imag();
        if (!slopes) continue;
        const Sample change = over(slopes[k + 1], known[k + 1]) - over(slopes[k], known[k]);
        change_re[k] = change.real(), change_im[k] = change.imag();
    }
    std::vector<Sample> symbols(row + 1);
    for (size_t antenna = 0; antenna < antennas; ++antenna) {
        std::copy(streams[antenna], streams[antenna] + count, symbols.begin());
        Vector real = hn::Zero(d), imag = real, power = real, timing_score = real;
        for (size_t at = 0; at < pairs; at += hn::Lanes(d)) {
            Vector a_re, a_im, b_re, b_im;
            hn::LoadInterleaved2(d, reinterpret_cast<const float*>(&symbols[at]), b_re, b_im);
            hn::LoadInterleaved2(d, reinterpret_cast<const float*>(&symbols[at + 1]), a_re, a_im);
            const Vector z_re = hn::MulAdd(a_re, b_re, hn::Mul(a_im, b_im));
            const Vector z_im = hn::NegMulAdd(a_re, b_im, hn::Mul(a_im, b_re));
            const Vector s_re = hn::LoadU(d, step_re + at), s_im = hn::LoadU(d, step_im + at);
            const Vector imag_part = hn::NegMulAdd(z_re, s_im, hn::Mul(z_im, s_re));
            const Vector half = hn::Set(d, 0.5f);
            const Vector late = hn::Mul(half, hn::MulAdd(a_re, a_re, hn::Mul(a_im, a_im)));
            const Vector early = hn::Mul(half, hn::MulAdd(b_re, b_re, hn::Mul(b_im, b_im)));
            real = hn::Add(real, hn::MulAdd(z_re, s_re, hn::Mul(z_im, s_im)));
            imag = hn::Add(imag, imag_part);
            power =
                hn::Add(power, hn::IfThenElseZero(hn::FirstN(d, pairs - at), hn::Add(late, early)));
            timing_score =
                hn::MulAdd(hn::Sub(late, early), hn::LoadU(d, change_re + at), timing_score);
            timing_score = hn::MulAdd(imag_part, hn::LoadU(d, change_im + at), timing_score);
        }
        const auto mean = [&](Vector sums) HWY_ATTR {
            return double{hn::GetLane(hn::SumOfLanes(d, sums))} / pairs;
        };
        const double signal = mean(real), total = mean(power);
        const double noise = std::max(total - signal, kLeastNoise * total) + 1e-60;
        means[antenna] = {signal, noise, mean(imag), mean(timing_score)};
    }
}

}  // namespace gr::mlnc::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlnc {

HWY_EXPORT(pairs_kernel);

double training_offsets(const Training& job, const float* slope_taps, size_t taps,
                        double* timing_offsets) {
    std::vector<Sample> slopes(job.count + taps);
    double change_power = 0;
    for (size_t tap = 0; tap < taps; ++tap) {
        for (size_t k = 0; k < job.count; ++k) slopes[k + tap] += slope_taps[tap] * job.known[k];
        change_power += 2 * slope_taps[tap] * slope_taps[tap];
    }
    std::vector<PairMeans> means(job.antennas);
    HWY_DYNAMIC_DISPATCH(pairs_kernel)(job, &slopes[taps / 2], means.data());
    const auto weight_of = [](const PairMeans& each) {
        return each.signal / (each.noise * (2 * each.signal + each.noise));
    };
    double total = 1e-30, score = 0, quadrature = 0;
    for (PairMeans& each : means) {
        each.signal = std::max(each.signal, 0.0);
        each.timing_score /= change_power;
        total += weight_of(each) * each.signal;
        score += weight_of(each) * each.timing_score;
        quadrature += weight_of(each) * each.quadrature;
    }
    const double common = std::clamp(score / total, -kMostTimingOffset, kMostTimingOffset);
    for (const PairMeans& each : means) {
        const double weight = weight_of(each) * 2 * (job.count - 1) * change_power * kSkew * kSkew;
        const double skew =
            weight * (each.timing_score - common * each.signal) / (1 + weight * each.signal);
        *timing_offsets++ = common + std::clamp(skew, -kMostTimingOffset, kMostTimingOffset);
    }
    return std::atan2(quadrature, total);
}

void training_matches(const Training& job, double* matches) {
    std::vector<PairMeans> means(job.antennas);
    HWY_DYNAMIC_DISPATCH(pairs_kernel)(job, nullptr, means.data());
    for (const PairMeans& each : means) *matches++ = each.signal / (each.signal + each.noise);
}

Equivalent training_weights(const Training& job, double* snr, double* noise, float* scales) {
    const size_t count = job.antennas, pairs = job.count - 1;
    std::vector<PairMeans> means(count);
    HWY_DYNAMIC_DISPATCH(pairs_kernel)(job, nullptr, means.data());
    double mean = 0, spread = 1e-30;
    for (size_t m = 0; m < count; ++m) {
        noise[m] = means[m].noise;
        mean += snr[m] = means[m].signal / noise[m];
    }
    mean = std::max(mean / count, 1e-3);
    for (size_t m = 0; m < count; ++m) spread += (snr[m] - mean) * (snr[m] - mean);
    const double capped = std::min(mean, 3.0),
                 variance = (0.5 + 1.5 * capped * (2 + capped)) / pairs;
    const double shrinkage = std::max(0.0, 1 - variance * (count - 1) / spread);
    double weight_sum = 0, squares = 0, unbiased_noise = 0, total = 0;
    for (size_t m = 0; m < count; ++m) {
        const double complement = 1 / (1 + std::max(mean + shrinkage * (snr[m] - mean), 0.0));
        const double weight = (1 - complement) * (noise[m] > 1e-50) + 1e-12,
                     derivative = complement * complement * shrinkage;
        weight_sum += weight;
        squares += weight * weight;
        unbiased_noise += weight + (1.5 * weight + derivative * (0.5 + 1.5 * snr[m])) / pairs;
        total += weight * (1 + snr[m]) + (weight - derivative * snr[m]) / pairs;
        scales[m] = std::sqrt(weight * (noise[m] > 1e-50) / noise[m]);
    }
    const long antennas = std::max(1L, std::lrint(weight_sum * weight_sum / squares));
    return {antennas, unbiased_noise / antennas,
            std::max(total - unbiased_noise, 1e-3 * weight_sum) / antennas};
}

}  // namespace gr::mlnc
#endif
