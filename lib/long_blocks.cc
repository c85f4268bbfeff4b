#include <gnuradio/mlnc/long_blocks.h>

#include <algorithm>
#include <cmath>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "long_blocks.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlnc::HWY_NAMESPACE {
namespace long_blocks {
namespace hn = hwy::HWY_NAMESPACE;

using Floats = hn::CappedTag<float, 16>;
using Vector = hn::Vec<Floats>;
constexpr Floats d;
constexpr hn::RebindToSigned<Floats> whole;

HWY_INLINE Vector all(float value) { return hn::Set(d, value); }
HWY_INLINE float sum_of(Vector values) { return hn::GetLane(hn::SumOfLanes(d, values)); }
HWY_INLINE size_t padded(size_t count) { return (count + 15) / 16 * 16; }

// 2^x for x ≤ 0, to 0.01%, and never under 2^−100.
HWY_INLINE Vector power_of_two(Vector x) {
    x = hn::Max(x, all(-100));
    const auto exponent = hn::NearestInt(x);
    const auto rest = hn::Sub(x, hn::ConvertTo(d, exponent));
    auto sum = hn::MulAdd(all(0.0551716f), rest, all(0.2426112f));
    sum = hn::MulAdd(hn::MulAdd(sum, rest, all(0.6932610f)), rest, all(0.9999281f));
    return hn::BitCast(d, hn::Add(hn::BitCast(whole, sum), hn::ShiftLeft<23>(exponent)));
}

// Of a normal number, to 0.001.
HWY_INLINE Vector log_two(Vector x) {
    const auto bits = hn::BitCast(whole, x);
    const auto exponent = hn::Sub(hn::ShiftRight<23>(bits), hn::Set(whole, 127));
    const auto rest = hn::Sub(hn::BitCast(d, hn::Sub(bits, hn::ShiftLeft<23>(exponent))), all(1));
    const auto sum =
        hn::MulAdd(hn::MulAdd(all(0.1563861f), rest, all(-0.5772507f)), rest, all(1.4208645f));
    return hn::MulAdd(sum, rest, hn::ConvertTo(d, exponent));
}

// One block's samples, with the real and imaginary parts apart, and its dominant eigenvector.
class PowerMethod {
public:
    PowerMethod(size_t antennas, size_t block_len)
        : antennas_(antennas),
          block_len_(block_len),
          width_(padded(block_len)),
          samples_(2 * antennas * width_),
          vector_(2 * width_),
          next_(2 * width_),
          diagonal_(width_) {}

    void run(const Sample* const* streams, size_t block, size_t blocks, float* terms) {
        const float total = read(streams, block);
        size_t length = block_len_;
        while (length > 1 && diagonal_[length - 1] == 0) --length;
        Sample turn = 0;
        if (total > 0 && std::isfinite(total)) {
            const float value = iterate(1 / std::sqrt(total));
            const float rest = std::max(1 - value, 0.f) / std::max<size_t>(length - 1, 1);
            const Sample lead(vector_[0], -vector_[width_]);
            turn = std::sqrt(total * std::max(value - rest, 0.f)) *
                   (std::abs(lead) > 1e-20f ? lead / std::abs(lead) : Sample(1));
        } else {
            std::fill(vector_.begin(), vector_.end(), 0.f);
        }
        for (size_t k = 0; k < block_len_; ++k) {
            const float real = vector_[k], imaginary = vector_[width_ + k];
            terms[k * blocks + block] = diagonal_[k];
            terms[(block_len_ + k) * blocks + block] = real * turn.real() - imaginary * turn.imag();
            terms[(2 * block_len_ + k) * blocks + block] =
                real * turn.imag() + imaginary * turn.real();
        }
        terms[3 * block_len_ * blocks + block] = 0;
    }

private:
    // Near the SNR at which the signal's eigenvalue leaves the noise's, each step gains little.
    static constexpr size_t kMostSteps = 24;
    static constexpr float kSettled = 1e-4f;

    float read(const Sample* const* streams, size_t block) {
        std::fill(diagonal_.begin(), diagonal_.end(), 0.f);
        float total = 0, most = -1;
        for (size_t m = 0; m < antennas_; ++m) {
            float* row = &samples_[2 * m * width_];
            const Sample* source = streams[m] + block * block_len_;
            for (size_t k = 0; k < block_len_; ++k) {
                row[k] = source[k].real(), row[width_ + k] = source[k].imag();
            }
            auto sum = hn::Zero(d);
            for (size_t k = 0; k < width_; k += hn::Lanes(d)) {
                const auto a = hn::LoadU(d, row + k), b = hn::LoadU(d, row + width_ + k);
                const auto power = hn::MulAdd(a, a, hn::Mul(b, b));
                hn::StoreU(hn::Add(hn::LoadU(d, &diagonal_[k]), power), d, &diagonal_[k]);
                sum = hn::Add(sum, power);
            }
            const float energy = sum_of(sum);
            if (energy > most) most = energy, strongest_ = m;
            total += energy;
        }
        return total;
    }

    // Returns the eigenvalue, for the samples times `scale`.
    float iterate(float scale) {
        for (float& each : samples_) each *= scale;
        std::copy_n(&samples_[2 * strongest_ * width_], 2 * width_, next_.begin());
        float value = normalise();
        for (size_t step = 0; step < kMostSteps; ++step) {
            std::fill(next_.begin(), next_.end(), 0.f);
            for (size_t m = 0; m < antennas_; ++m) add_row(&samples_[2 * m * width_]);
            const float last = value;
            value = normalise();
            if (step && value - last < kSettled * (1 - value)) break;
        }
        return value;
    }

    HWY_INLINE void add_row(const float* row) {
        auto along = hn::Zero(d), across = hn::Zero(d);
        for (size_t k = 0; k < width_; k += hn::Lanes(d)) {
            const auto a = hn::LoadU(d, row + k), b = hn::LoadU(d, row + width_ + k);
            const auto u = hn::LoadU(d, &vector_[k]), v = hn::LoadU(d, &vector_[width_ + k]);
            along = hn::MulAdd(a, u, hn::MulAdd(b, v, along));
            across = hn::MulAdd(a, v, hn::NegMulAdd(b, u, across));
        }
        along = hn::SumOfLanes(d, along), across = hn::SumOfLanes(d, across);
        for (size_t k = 0; k < width_; k += hn::Lanes(d)) {
            const auto a = hn::LoadU(d, row + k), b = hn::LoadU(d, row + width_ + k);
            float *real = &next_[k], *imaginary = &next_[width_ + k];
            hn::StoreU(hn::MulAdd(a, along, hn::NegMulAdd(b, across, hn::LoadU(d, real))), d, real);
            hn::StoreU(hn::MulAdd(b, along, hn::MulAdd(a, across, hn::LoadU(d, imaginary))), d,
                       imaginary);
        }
    }

    float normalise() {
        auto sum = hn::Zero(d);
        for (size_t k = 0; k < 2 * width_; k += hn::Lanes(d)) {
            sum = hn::MulAdd(hn::LoadU(d, &next_[k]), hn::LoadU(d, &next_[k]), sum);
        }
        const float norm = std::sqrt(sum_of(sum)), factor = 1 / (norm + 1e-30f);
        for (size_t k = 0; k < 2 * width_; ++k) vector_[k] = next_[k] * factor;
        return norm;
    }

    const size_t antennas_, block_len_, width_;
    size_t strongest_ = 0;
    std::vector<float> samples_, vector_, next_, diagonal_;
};

// The lanes are axes. Scores are in bits.
class Mixture {
public:
    explicit Mixture(const AxisBlock& block)
        : block_(block),
          width_(padded(block.axes)),
          size_(block.points * width_),
          memory_(4 * size_ + 5 * width_),
          positions_(memory_.data()),
          likelihoods_(positions_ + size_),
          sums_(likelihoods_ + size_),
          straight_(sums_ + 2 * size_),
          crossed_(straight_ + width_),
          turned_(crossed_ + width_),
          totals_(turned_ + width_),
          row_(totals_ + width_) {
        // An axis that is not there has all its points at the value that it holds, which is 0.
        for (size_t point = 0; point < block.points; ++point) {
            std::copy_n(block.positions + point * block.axes, 2 * block.length,
                        positions_ + point * width_);
        }
        for (size_t k = 0; k < block.length; ++k) {
            const Sample value = block.symbols[k] * kRootBitsANat;
            straight_[2 * k] = value.real(), straight_[2 * k + 1] = value.imag();
            crossed_[2 * k] = value.imag(), crossed_[2 * k + 1] = -value.real();
        }
    }

    void run(float* shares, uint8_t* tree, int32_t* best, float* of_gains) {
        const AxisBlock& b = block_;
        float top = -INFINITY, total = 0;
        bool is_over[2] = {};
        std::fill_n(of_gains, b.gain_count, 0.f);
        for (size_t place = 0; place < b.phase_count; ++place) {
            const float phase = b.phases[place], half = std::sin(phase / 2);
            if (is_over[phase > 0]) continue;
            turn(phase);
            float highest = -INFINITY;
            for (size_t g = 0; g < b.gain_count; ++g) {
                const float prior = b.priors[g] - 2 * b.concentrations[g] * half * half;
                const float score = prior * kBitsANat + weigh(b.gains[g] * kRootBitsANat);
                highest = std::max(highest, score);
                if (!(score > top - kNegligible)) continue;
                const float kept = std::exp2(std::min(top - score, 0.f));
                top = std::max(top, score);
                const float weight = std::exp2(score - top);
                for (size_t other = 0; other < b.gain_count; ++other) of_gains[other] *= kept;
                of_gains[g] += weight, total = total * kept + weight;
                add(kept, weight);
            }
            is_over[phase > 0] = highest < top - b.give_up * kBitsANat;
        }
        const float scale = total > 0 ? 1 / total : 0;
        for (size_t g = 0; g < b.gain_count; ++g) of_gains[g] *= scale;
        for (size_t point = 0; point < b.points; ++point) {
            for (size_t axis = 0; axis < b.axes; ++axis) {
                shares[point * b.axes + axis] = leaves()[point * width_ + axis] * scale;
            }
        }
        write_tree(tree, best);
    }

private:
    static constexpr float kBitsANat = 1.442695f, kRootBitsANat = 1.2011224f;
    // 30 nats, in bits, and as a ratio.
    static constexpr float kNegligible = 43.3f, kFloor = 9.36e-14f;

    float* leaves() const { return sums_ + size_; }

    void turn(float phase) {
        const auto cosine = all(std::cos(phase)), sine = all(std::sin(phase));
        for (size_t k = 0; k < width_; k += hn::Lanes(d)) {
            const auto part = hn::Mul(hn::LoadU(d, crossed_ + k), sine);
            hn::StoreU(hn::MulAdd(hn::LoadU(d, straight_ + k), cosine, part), d, turned_ + k);
        }
    }

    // The block's log-likelihood at this gain. It leaves each point's, and their sums.
    float weigh(float gain) {
        auto score = hn::Zero(d);
        for (size_t k = 0; k < width_; k += hn::Lanes(d)) {
            const auto value = hn::LoadU(d, turned_ + k);
            auto least = all(1e30f), sum = hn::Zero(d);
            for (size_t at = k; at < size_; at += width_) {
                const auto apart = hn::NegMulAdd(hn::LoadU(d, positions_ + at), all(gain), value);
                least = hn::Min(least, hn::Mul(apart, apart));
            }
            for (size_t at = k; at < size_; at += width_) {
                const auto apart = hn::NegMulAdd(hn::LoadU(d, positions_ + at), all(gain), value);
                const auto excess = hn::Min(hn::NegMulAdd(apart, apart, least), hn::Zero(d));
                const auto likelihood = power_of_two(excess);
                hn::StoreU(likelihood, d, likelihoods_ + at);
                sum = hn::Add(sum, likelihood);
            }
            hn::StoreU(sum, d, totals_ + k);
            score = hn::Add(score, hn::Sub(log_two(sum), least));
        }
        return sum_of(score);
    }

    // Products are kept normal, as smaller ones are slow.
    void add(float kept, float weight) {
        const auto least = all(1e-22f), fading = all(std::max(kept, kFloor));
        for (size_t k = 0; k < width_; k += hn::Lanes(d)) {
            const auto factor = hn::Div(all(weight), hn::LoadU(d, totals_ + k));
            for (size_t at = k; at < size_; at += width_) {
                const auto old = hn::Mul(hn::Max(hn::LoadU(d, leaves() + at), least), fading);
                const auto likelihood = hn::Max(hn::LoadU(d, likelihoods_ + at), least);
                hn::StoreU(hn::MulAdd(likelihood, factor, old), d, leaves() + at);
            }
        }
    }

    void write_tree(uint8_t* tree, int32_t* best) {
        const size_t points = block_.points, axes = block_.axes;
        for (size_t k = 0; k < width_; k += hn::Lanes(d)) {
            auto most = all(1e-30f), place = hn::Zero(d);
            for (size_t point = 0; point < points; ++point) {
                const auto share = hn::LoadU(d, leaves() + point * width_ + k);
                place = hn::IfThenElse(hn::Gt(share, most), all(point), place);
                most = hn::Max(most, share);
            }
            hn::StoreU(place, d, row_ + k);
            const auto scale = hn::Div(all(1), most);
            for (size_t at = k; at < size_; at += width_) {
                const auto ratio = hn::Mul(hn::LoadU(d, leaves() + at), scale);
                hn::StoreU(hn::Max(ratio, all(kFloor)), d, leaves() + at);
            }
        }
        std::copy_n(row_, axes, best);
        std::fill_n(sums_, width_, 1.f);
        for (size_t count = points / 2; count; count /= 2) {
            float* nodes = sums_ + count * width_;
            for (size_t at = 0; at < count * width_; ++at) {
                nodes[at] = nodes[count * width_ + at] + nodes[2 * count * width_ + at];
            }
        }
        for (size_t at = 0; at < 2 * size_; at += hn::Lanes(d)) {
            hn::StoreU(hn::MulAdd(log_two(hn::LoadU(d, sums_ + at)), all(4), all(192.5f)), d,
                       sums_ + at);
        }
        const float* const logs = sums_;
        for (size_t axis = 0, width = width_; axis < axes; ++axis) {
            for (size_t node = 0; node < 2 * points; ++node) {
                *tree++ = static_cast<uint8_t>(static_cast<int32_t>(logs[node * width + axis]));
            }
        }
    }

    const AxisBlock& block_;
    const size_t width_, size_;
    std::vector<float> memory_;
    // `sums_` is the tree's nodes, (2·points, width).
    float *positions_, *likelihoods_, *sums_, *straight_, *crossed_, *turned_, *totals_, *row_;
};

}  // namespace long_blocks

void dominant_kernel(const Sample* const* streams, size_t antennas, size_t block_len, size_t blocks,
                     size_t first, size_t end, float* terms) {
    long_blocks::PowerMethod method(antennas, block_len);
    for (size_t block = first; block < end; ++block) method.run(streams, block, blocks, terms);
}

void posteriors_kernel(const AxisBlock& block, float* shares, uint8_t* tree, int32_t* best,
                       float* of_gains) {
    long_blocks::Mixture(block).run(shares, tree, best, of_gains);
}

}  // namespace gr::mlnc::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlnc {

HWY_EXPORT(dominant_kernel);
HWY_EXPORT(posteriors_kernel);

void dominant_terms(const Sample* const* streams, size_t antennas, size_t block_len, size_t blocks,
                    size_t first, size_t end, float* terms) {
    HWY_DYNAMIC_DISPATCH(dominant_kernel)(streams, antennas, block_len, blocks, first, end, terms);
}

void axis_posteriors(const AxisBlock& block, float* shares, uint8_t* tree, int32_t* best,
                     float* of_gains) {
    HWY_DYNAMIC_DISPATCH(posteriors_kernel)(block, shares, tree, best, of_gains);
}

}  // namespace gr::mlnc
#endif
