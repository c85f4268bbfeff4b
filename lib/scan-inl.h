// Estimates of every point's log-likelihood, one point to a vector lane.

// Highway includes this file once for each target, and flips the toggle between them.
#if defined(MLNC_SCAN_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLNC_SCAN_INL_H
#undef MLNC_SCAN_INL_H
#else
#define MLNC_SCAN_INL_H
#endif

#include <gnuradio/mlnc/gram.h>
#include <gnuradio/mlnc/point_scan.h>

#include <algorithm>
#include <limits>

#include "likelihood-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlnc::HWY_NAMESPACE {

using Floats = hn::ScalableTag<float>;
using FloatVector = Vector<float>;

constexpr size_t kMaxTerms = kMaxBlockLen * kMaxBlockLen;
// Blocks that share one pass over the table: with two vectors of points, eight sums in flight.
constexpr size_t kBlocksAtOnce = 4;
constexpr float kLowest = std::numeric_limits<float>::lowest();

// The relative error of the processor's 1/x and 1/√x, with float32's rounding.
#if HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX3
constexpr float kReciprocalError = 7e-5f;
#elif HWY_ARCH_X86 && HWY_TARGET <= HWY_SSSE3
constexpr float kReciprocalError = 4e-4f;
#else
constexpr float kReciprocalError = 8e-3f;
#endif

// A float's bits, read as an integer, are its logarithm but for this: ln 2 · 0.0861 at most.
constexpr float kRoughLogError = 0.061f;

// weight·ln x, less a constant, and less up to weight·kRoughLogError, added to `sum`.
HWY_INLINE FloatVector add_rough_log(FloatVector x, float weight, FloatVector sum) {
    const auto bits = hn::BitCast(hn::RebindToSigned<Floats>(), x);
    return hn::MulAdd(hn::ConvertTo(Floats(), bits), all<float>(weight * float(M_LN2 / (1 << 23))),
                      sum);
}

// Amos's lower bound on I_M(x)/I_{M−1}(x) (Math. Comp. 28, 1974) integrates to r − κ·ln(κ + r),
// where r² = x² + β², κ = M − ½ and β = M + ½. ln ₀F₁(; M; x²/4) less that rises with x, by
// ln Γ(M) + (M − 1)·ln 2 − ½·ln 2π + β − κ·ln 2M in all: 0.235 for M=1, and less for any other.
struct SteadyEstimate {
    static constexpr float kAmosError = 0.24f;

    SteadyEstimate() = default;
    SteadyEstimate(float antennas, float snr)
        : kappa(antennas - 0.5f),
          start((antennas + 0.5f) * (antennas + 0.5f)),
          received(antennas * snr),
          scale(4 * received) {}

    // All of the estimate but the energy's part, from r².
    HWY_INLINE FloatVector of_square(FloatVector square) const {
        square = hn::Max(square, all(start));
        const auto sum = hn::MulAdd(square, hn::ApproximateReciprocalSqrt(square), all(kappa));
        return add_rough_log(sum, -kappa, sum);
    }

    HWY_INLINE FloatVector rough(FloatVector square, FloatVector energy) const {
        return hn::NegMulAdd(energy, all(received), of_square(square));
    }

    HWY_INLINE FloatVector fine(FloatVector square, FloatVector energy) const {
        // One step of Newton's method is quicker than the square root, and as good.
        square = hn::Max(square, all(start));
        const auto inverse = hn::ApproximateReciprocalSqrt(square), root = hn::Mul(square, inverse);
        const auto sum = hn::MulAdd(hn::NegMulAdd(root, root, square), hn::Mul(inverse, all(0.5f)),
                                    hn::Add(root, all(kappa)));
        return hn::NegMulAdd(energy, all(received),
                             hn::NegMulAdd(logarithm<float>(sum), all(kappa), sum));
    }

    // By how much the errors of two rough estimates can differ. 2√(ab) ≤ a + b bounds r.
    HWY_INLINE float error_bound(float trace, float largest_energy) const {
        const float radius = trace + received * largest_energy + kappa + 1;
        return kAmosError + kappa * kRoughLogError + 2 * kReciprocalError * radius;
    }

    // The sum that the estimates take is start + scale·sᴴGs/σ².
    float kappa, start, received, scale;
};

struct RayleighEstimate {
    RayleighEstimate() = default;
    RayleighEstimate(float antennas, float snr) : antennas(antennas), scale(snr) {}

    HWY_INLINE FloatVector rough(FloatVector sum, FloatVector energy) const {
        const auto spread = hn::MulAdd(energy, all(scale), all(1.0f));
        return add_rough_log(spread, -antennas, hn::Mul(sum, hn::ApproximateReciprocal(spread)));
    }

    HWY_INLINE FloatVector fine(FloatVector sum, FloatVector energy) const {
        const auto spread = hn::MulAdd(energy, all(scale), all(1.0f));
        return hn::NegMulAdd(logarithm<float>(spread), all(antennas), hn::Div(sum, spread));
    }

    HWY_INLINE float error_bound(float trace, float) const {
        return antennas * kRoughLogError + 2 * kReciprocalError * trace;
    }

    static constexpr float start = 0;
    float antennas, scale;
};

// One block's terms in units of the noise, ready for a scan.
template <class Estimate>
struct ScannedBlock {
    HWY_INLINE void load(const Search& job, size_t block, size_t block_len) {
        const double unit = 1 / job.noise_var;
        snr = job.gains[job.gain_per_block ? block : 0] * unit;
        estimate = Estimate(job.antennas, snr);
        double sum = 0, diagonal = 0;
        for (size_t term = 0; term < job.terms; ++term) {
            sum += terms[term] = job.gram[term * job.blocks + block] * unit;
            scaled[term] = terms[term] * estimate.scale;
            if (term < block_len) diagonal += std::abs(terms[term]);
        }
        usable = std::isfinite(sum);
        trace = diagonal;
        // Beyond this the estimates could overflow.
        in_range = usable && diagonal < 1e15 && estimate.scale < 1e15f;
    }

    Estimate estimate;
    double snr, terms[kMaxTerms];
    float scaled[kMaxTerms], trace;
    bool usable, in_range;
};

// Writes each block's estimates to its row, and their maximum to `best`.
template <bool kFine, class Estimate>
HWY_INLINE void scan(const Search& job, const PointTable& table,
                     const ScannedBlock<Estimate>* blocks, float* const* rows, float* best) {
    const Floats d;
    const size_t lanes = hn::Lanes(d), points = size_t{1} << job.direction_bits, terms = job.terms;
    const Estimate e0 = blocks[0].estimate, e1 = blocks[1].estimate, e2 = blocks[2].estimate,
                   e3 = blocks[3].estimate;
    float *const row0 = rows[0], *const row1 = rows[1], *const row2 = rows[2],
                 *const row3 = rows[3];
    FloatVector best0 = all(kLowest), best1 = best0, best2 = best0, best3 = best0;
    for (size_t first = 0; first < points; first += 2 * lanes) {
        const float* weights =
            table.groups + first / kGroupPoints * (terms + 1) * kGroupPoints + first % kGroupPoints;
        FloatVector a0 = all(float(e0.start)), a1 = a0, a2 = a0, a3 = a0, b0 = a0, b1 = a0, b2 = a0,
                    b3 = a0;
        for (size_t term = 0; term < terms; ++term, weights += kGroupPoints) {
            const FloatVector a = hn::LoadU(d, weights), b = hn::LoadU(d, weights + lanes);
            const auto add = [&](size_t block, FloatVector& sum_a, FloatVector& sum_b) HWY_ATTR {
                const FloatVector value = all(blocks[block].scaled[term]);
                sum_a = hn::MulAdd(a, value, sum_a);
                sum_b = hn::MulAdd(b, value, sum_b);
            };
            add(0, a0, b0), add(1, a1, b1), add(2, a2, b2), add(3, a3, b3);
        }
        const FloatVector energy_a = hn::LoadU(d, weights),
                          energy_b = hn::LoadU(d, weights + lanes);
        const auto keep = [&](const Estimate& estimate, FloatVector a, FloatVector b, float* row,
                              FloatVector& highest) HWY_ATTR {
            a = kFine ? estimate.fine(a, energy_a) : estimate.rough(a, energy_a);
            b = kFine ? estimate.fine(b, energy_b) : estimate.rough(b, energy_b);
            hn::StoreU(a, d, row + first);
            hn::StoreU(b, d, row + first + lanes);
            highest = hn::Max(highest, hn::Max(a, b));
        };
        keep(e0, a0, b0, row0, best0), keep(e1, a1, b1, row1, best1);
        keep(e2, a2, b2, row2, best2), keep(e3, a3, b3, row3, best3);
    }
    best[0] = hn::GetLane(hn::MaxOfLanes(d, best0));
    best[1] = hn::GetLane(hn::MaxOfLanes(d, best1));
    best[2] = hn::GetLane(hn::MaxOfLanes(d, best2));
    best[3] = hn::GetLane(hn::MaxOfLanes(d, best3));
}

// A bit for each lane of the vector at `values`: whether it is at least `least`.
HWY_INLINE uint64_t at_least(const float* values, FloatVector least) {
    uint8_t bits[8] = {};
    hn::StoreMaskBits(Floats(), hn::Ge(hn::LoadU(Floats(), values), least), bits);
    return bits[0] | bits[1] << 8;
}

}  // namespace gr::mlnc::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
