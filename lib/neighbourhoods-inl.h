// For K=2 and steady fading: decisions that look at 16 points, and prove that no other is better.
// detection/neighbourhoods.py derives the proof.

// Highway includes this file once for each target, and flips the toggle between them.
#if defined(MLNC_NEIGHBOURHOODS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLNC_NEIGHBOURHOODS_INL_H
#undef MLNC_NEIGHBOURHOODS_INL_H
#else
#define MLNC_NEIGHBOURHOODS_INL_H
#endif

#include "scan-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlnc::HWY_NAMESPACE {

class NeighbourhoodSearch {
public:
    static constexpr size_t kTile = 128;

    NeighbourhoodSearch(const Search& job, const PointTable& table)
        : job_(job), table_(table), near_(*table.neighbourhoods), unit_estimate_(job.antennas, 1) {}

    // Decides up to kTile blocks. Lists those that it cannot prove, and returns their number.
    size_t decide(size_t first, size_t count, int32_t* labels, float* projections,
                  size_t* unproven) {
        load(first, count);
        for (size_t at = 0; at < count; at += hn::Lanes(d)) find_cells(at);
        for (size_t at = 0; at < count; ++at) {
            cells_[at] = near_.anchors[cells_[at]] & ((size_t{1} << job_.direction_bits) - 1);
        }
        // Short loops let the processor overlap the blocks' long chains of dependent steps.
        uint32_t close[kTile];
        for (size_t at = 0; at < count; ++at) estimate_neighbours(at);
        for (size_t at = 0; at < count; ++at) close[at] = close_neighbours(at);
        for (size_t at = 0; at < count; ++at) {
            if (!close[at] || close[at] & (close[at] - 1)) lead_[at] = kLowest;
            const size_t lane = __builtin_ctz(close[at] | 1 << (kNeighbours - 1));
            const int32_t label = labels[first + at] =
                near_.labels[cells_[at] * kNeighbours + lane] & ((1 << job_.direction_bits) - 1);
            const float* weights = job_.float_directions + 4 * label;
            const float* block = job_.gram + first + at;
            projections[first + at] = weights[0] * block[0] + weights[1] * block[job_.blocks] +
                                      weights[2] * block[2 * job_.blocks] +
                                      weights[3] * block[3 * job_.blocks];
        }
        for (size_t at = 0; at < count; at += hn::Lanes(d)) prove(at);
        size_t left = 0;
        for (size_t at = 0; at < count; ++at) {
            unproven[left] = first + at;
            left += !(lead_[at] > 0);
        }
        return left;
    }

private:
    static constexpr Floats d{};
    static HWY_INLINE FloatVector get(const float* row, size_t at) {
        return hn::LoadU(d, row + at);
    }

    void load(size_t first, size_t count) {
        const float unit = 1 / job_.noise_var;
        for (size_t term = 0; term < 4; ++term) {
            const float* source = job_.gram + term * job_.blocks + first;
            for (size_t at = 0; at < count; ++at) terms_[term][at] = source[at] * unit;
        }
        const double factor = job_.antennas / job_.noise_var;
        if (job_.gain_per_block) {
            for (size_t at = 0; at < count; ++at) received_[at] = job_.gains[first + at] * factor;
        } else {
            std::fill(received_, received_ + count, job_.gains[0] * factor);
        }
    }

    HWY_INLINE void find_cells(size_t at) {
        const auto x = get(terms_[2], at), y = get(terms_[3], at), received = get(received_, at);
        const auto mean = hn::Mul(hn::Add(get(terms_[0], at), get(terms_[1], at)), all(0.5f));
        const auto z = hn::Sub(get(terms_[0], at), mean);
        const auto half_gap = hn::Sqrt(hn::MulAdd(x, x, hn::MulAdd(y, y, hn::Mul(z, z))));
        hn::StoreU(hn::Add(mean, half_gap), d, larger_ + at);
        hn::StoreU(hn::Add(half_gap, half_gap), d, gap_ + at);
        for (size_t term = 0; term < 4; ++term) {
            const auto scale = hn::Mul(received, all(4.0f));
            hn::StoreU(hn::Mul(get(terms_[term], at), scale), d, scaled_[term] + at);
        }
        const auto radius = hn::MulAdd(received, all(table_.largest_energy), hn::Add(mean, mean));
        hn::StoreU(
            hn::MulAdd(radius, all(2 * kReciprocalError), all(unit_estimate_.error_bound(0, 0))), d,
            slack_ + at);

        // A place that is no number falls in cell 0.
        const auto step = [&](FloatVector place, float steps) HWY_ATTR {
            place = hn::IfThenElseZero(hn::Gt(place, hn::Zero(d)), place);
            return hn::Floor(hn::Min(place, all(steps - 1)));
        };
        const float side = near_.side, depth = near_.depth;
        const auto size = hn::Add(hn::Add(hn::Abs(x), hn::Abs(y)), hn::Abs(z));
        const auto scale = hn::Mul(all(side / 2), hn::ApproximateReciprocal(size));
        const auto energy = hn::Mul(get(gap_, at), hn::ApproximateReciprocal(received));
        auto cell =
            step(hn::Sqrt(hn::Mul(energy, all(depth * depth / table_.largest_energy))), depth);
        cell = hn::MulAdd(cell, all(2.0f), hn::IfThenElseZero(hn::Lt(z, hn::Zero(d)), all(1.0f)));
        for (const auto place : {hn::Add(x, y), hn::Sub(x, y)}) {
            cell = hn::MulAdd(cell, all(side), step(hn::MulAdd(place, scale, all(side / 2)), side));
        }
        const hn::RebindToSigned<Floats> integers;
        hn::StoreU(hn::ConvertTo(integers, cell), integers, cells_ + at);
    }

    HWY_INLINE void estimate_neighbours(size_t at) {
        const float* group = near_.groups + cells_[at] * 5 * kNeighbours;
        for (size_t lane = 0; lane < kNeighbours; lane += hn::Lanes(d)) {
            FloatVector sum = all(unit_estimate_.start);
            for (size_t term = 0; term < 4; ++term) {
                sum =
                    hn::MulAdd(get(group, term * kNeighbours + lane), all(scaled_[term][at]), sum);
            }
            if (lane == 0) anchor_square_[at] = hn::GetLane(sum);
            sum = hn::NegMulAdd(get(group, 4 * kNeighbours + lane), all(received_[at]),
                                unit_estimate_.of_square(sum));
            hn::StoreU(sum, d, estimates_[at] + lane);
        }
        anchor_energy_[at] = group[4 * kNeighbours];
        reach_[at] = near_.reach[cells_[at]];
    }

    // A bit for each neighbour that could be the best.
    HWY_INLINE uint32_t close_neighbours(size_t at) {
        FloatVector best = get(estimates_[at], 0);
        for (size_t lane = hn::Lanes(d); lane < kNeighbours; lane += hn::Lanes(d)) {
            best = hn::Max(best, get(estimates_[at], lane));
        }
        best = hn::Sub(hn::MaxOfLanes(d, best), all(slack_[at]));
        lead_[at] = hn::GetLane(best);
        uint32_t close = 0;
        for (size_t lane = 0; lane < kNeighbours; lane += hn::Lanes(d)) {
            close |= at_least(estimates_[at] + lane, best) << lane;
        }
        return close;
    }

    // Takes from each lead the most that an unlisted point could have.
    HWY_INLINE void prove(size_t at) {
        const auto larger = get(larger_, at), gap = get(gap_, at), received = get(received_, at);
        const auto energy = hn::Mul(received, get(anchor_energy_, at));
        const auto projection = hn::Div(hn::Sub(get(anchor_square_, at), all(unit_estimate_.start)),
                                        hn::Mul(energy, all(4.0f)));
        const auto sine2 = hn::Div(hn::Sub(larger, projection), gap);
        const auto apart2 = hn::MulAdd(hn::Sqrt(hn::Mul(larger, energy)), hn::Sub(sine2, all(2.0f)),
                                       hn::Add(larger, energy));
        const auto clear =
            hn::MulSub(hn::Sqrt(received), get(reach_, at), hn::Sqrt(hn::Abs(apart2)));
        const auto loss = hn::Mul(hn::Div(gap, larger), hn::Mul(clear, clear));
        const auto start = all(unit_estimate_.start);
        const auto strong =
            hn::Sub(unit_estimate_.of_square(hn::MulAdd(larger, larger, start)), loss);
        const auto at_zero = unit_estimate_.of_square(start);
        const auto weak = hn::Min(hn::MulAdd(larger, all(0.75f), at_zero),
                                  hn::Add(hn::Sub(larger, loss), at_zero));
        const auto lead = get(lead_, at);
        const auto proven = hn::And(hn::And(hn::Gt(clear, hn::Zero(d)), hn::Lt(larger, all(1e15f))),
                                    hn::And(hn::Gt(lead, strong), hn::Gt(lead, weak)));
        hn::StoreU(hn::IfThenElseZero(proven, all(1.0f)), d, lead_ + at);
    }

    const Search& job_;
    const PointTable& table_;
    const Neighbourhoods& near_;
    // For the parts that do not depend on the gain.
    const SteadyEstimate unit_estimate_;
    // G/σ², and its larger eigenvalue and the gap to the other; M·g/σ².
    float terms_[4][kTile] = {}, larger_[kTile], gap_[kTile], received_[kTile] = {};
    float scaled_[4][kTile], slack_[kTile], lead_[kTile] = {};
    float anchor_square_[kTile] = {}, anchor_energy_[kTile] = {}, reach_[kTile] = {};
    int32_t cells_[kTile];
    HWY_ALIGN float estimates_[kTile][kNeighbours];
};

}  // namespace gr::mlnc::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
