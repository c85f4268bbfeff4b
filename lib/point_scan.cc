#include <gnuradio/mlnc/point_scan.h>

#include <memory>
#include <numeric>
#include <type_traits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "point_scan.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>
#include <hwy/aligned_allocator.h>

#include "neighbourhoods-inl.h"
#include "scan-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlnc::HWY_NAMESPACE {

template <class Real, class Estimate, class Likelihood>
class Scanner {
public:
    // `likelihood` is that of a point of energy 1, so that a lane's SNR can stand for its energy.
    Scanner(const Search& job, const PointTable& table, const Likelihood& likelihood)
        : job_(job),
          table_(table),
          likelihood_(likelihood),
          points_(size_t{1} << job.direction_bits),
          block_len_(std::lround(std::sqrt(job.terms))),
          estimates_(hwy::AllocateAligned<float>((kBlocksAtOnce + 2) * points_)),
          candidates_(hwy::AllocateAligned<int32_t>(points_)),
          scores_(hwy::AllocateAligned<Real>(2 * (points_ + kGroupPoints))) {}

    // For the blocks whose numbers are listed.
    void decide(const size_t* numbers, size_t count, int32_t* labels, float* projections) {
        each_block(numbers, count,
                   [&](size_t number, const Block& block, float* row, float best) HWY_ATTR {
                       labels[number] = projections[number] = 0;
                       if (!block.usable) return;
                       const size_t found =
                           list_candidates(block, row, [&](size_t) HWY_ATTR { return all(best); });
                       size_t winner = 0;
                       if (found > 1) {
                           score_candidates(block, found);
                           winner = std::max_element(&scores_[0], &scores_[found]) - &scores_[0];
                       }
                       labels[number] = candidates_[winner];
                       projections[number] = project(block, candidates_[winner]) * job_.noise_var;
                   });
    }

    void soft_bits(const size_t* numbers, size_t count, float* llrs) {
        each_block(
            numbers, count, [&](size_t number, const Block& block, float* row, float) HWY_ATTR {
                float* out = llrs + number * job_.direction_bits;
                if (!block.usable) return std::fill(out, out + job_.direction_bits, 0.0f);
                float* vector_bars = &estimates_[(kBlocksAtOnce + 1) * points_];
                const FloatVector lane_bars = find_bars(row, vector_bars);
                const size_t found = list_candidates(block, row, [&](size_t vector) HWY_ATTR {
                    return hn::Min(lane_bars, all(vector_bars[vector]));
                });
                score_candidates(block, found);
                compare_bits(found, out);
            });
    }

private:
    using Block = ScannedBlock<Estimate>;
    static constexpr hn::ScalableTag<Real> d{};

    template <class Use>
    HWY_INLINE void each_block(const size_t* numbers, size_t count, const Use& use) {
        for (size_t first = 0; first < count; first += kBlocksAtOnce) {
            float *rows[kBlocksAtOnce], best[kBlocksAtOnce];
            for (size_t k = 0; k < kBlocksAtOnce; ++k) {
                blocks_[k].load(job_, numbers[std::min(first + k, count - 1)], block_len_);
                rows[k] = &estimates_[k * points_];
            }
            scan<false>(job_, table_, blocks_, rows, best);
            for (size_t k = 0; k < kBlocksAtOnce && first + k < count; ++k) {
                use(numbers[first + k], blocks_[k], rows[k], best[k]);
            }
        }
    }

    // A point matters if it could be the best with some bit at the value that it has. Its bar is
    // the least of those bests: partly set by its vector, in `vector_bars`, and partly by its lane.
    HWY_INLINE FloatVector find_bars(const float* row, float* vector_bars) {
        const Floats f;
        const size_t vectors = points_ / hn::Lanes(f);
        float* folded = &estimates_[kBlocksAtOnce * points_];
        float bests[kMaxBits][2];
        size_t bit = 0;
        for (size_t half = points_ / 2; half >= hn::Lanes(f); half /= 2, row = folded, ++bit) {
            FloatVector zero = all(kLowest), one = zero;
            for (size_t at = 0; at < half; at += hn::Lanes(f)) {
                const FloatVector low = hn::LoadU(f, row + at),
                                  high = hn::LoadU(f, row + half + at);
                zero = hn::Max(zero, low);
                one = hn::Max(one, high);
                hn::StoreU(hn::Max(low, high), f, folded + at);
            }
            bests[bit][0] = hn::GetLane(hn::MaxOfLanes(f, zero));
            bests[bit][1] = hn::GetLane(hn::MaxOfLanes(f, one));
        }
        vector_bars[0] = -kLowest;
        for (size_t size = 1; size < vectors; size *= 2) {
            const float zero = bests[--bit][0], one = bests[bit][1];
            for (size_t k = 0; k < size; ++k) {
                const float bar = vector_bars[k];
                vector_bars[size + k] = std::min(bar, one);
                vector_bars[k] = std::min(bar, zero);
            }
        }
        const hn::RebindToSigned<Floats> integers;
        const auto best_across = [&](FloatVector values, size_t flipped) HWY_ATTR {
            const auto partners = hn::Xor(hn::Iota(integers, 0), hn::Set(integers, flipped));
            return hn::Max(values, hn::TableLookupLanes(values, hn::IndicesFromVec(f, partners)));
        };
        FloatVector lane_bars = all(-kLowest), below = hn::LoadU(f, folded);
        for (size_t kept = 1; kept < hn::Lanes(f); kept *= 2) {
            FloatVector best = below;
            for (size_t other = 2 * kept; other < hn::Lanes(f); other *= 2) {
                best = best_across(best, other);
            }
            lane_bars = hn::Min(lane_bars, best);
            below = best_across(below, kept);
        }
        return lane_bars;
    }

    // Lists the points that could truly beat one whose estimate is `bar_of` their vector's number.
    template <class Bar>
    HWY_INLINE size_t list_candidates(const Block& block, const float* row, const Bar& bar_of) {
        const auto error_bound =
            all(block.estimate.error_bound(block.trace, table_.largest_energy));
        size_t found = 0, vector = 0;
        for (size_t first = 0; block.in_range && first < points_; first += kLeastScannedPoints) {
            uint64_t word = 0;
            for (size_t at = 0; at < kLeastScannedPoints; at += hn::Lanes(Floats())) {
                word |= at_least(row + first + at, hn::Sub(bar_of(vector++), error_bound)) << at;
            }
            for (; word; word &= word - 1) candidates_[found++] = first + __builtin_ctzll(word);
        }
        if (found) return found;
        std::iota(&candidates_[0], &candidates_[0] + points_, 0);
        return points_;
    }

    HWY_INLINE double project(const Block& block, size_t label) const {
        const double* weights = job_.directions + label * job_.terms;
        double sum = 0;
        for (size_t term = 0; term < job_.terms; ++term) sum += weights[term] * block.terms[term];
        return sum;
    }

    HWY_INLINE void score_candidates(const Block& block, size_t found) {
        Real *scores = &scores_[0], *snrs = scores + points_ + kGroupPoints;
        for (size_t k = 0; k < found; ++k) {
            scores[k] = project(block, candidates_[k]);
            snrs[k] = block.snr * job_.energies[candidates_[k]];
        }
        hn::StoreU(all(scores[0]), d, scores + found);
        hn::StoreU(all(snrs[0]), d, snrs + found);
        for (size_t k = 0; k < found; k += hn::Lanes(d)) {
            hn::StoreU(likelihood_(0, hn::LoadU(d, scores + k), hn::LoadU(d, snrs + k)), d,
                       scores + k);
        }
    }

    // Here each lane is a bit of the label.
    HWY_INLINE void compare_bits(size_t found, float* llrs) const {
        const hn::RebindToSigned<hn::ScalableTag<Real>> integers;
        using Integer = hn::TFromD<decltype(integers)>;
        const size_t bits = job_.direction_bits;
        const auto lowest = all(std::numeric_limits<Real>::lowest());
        Real differences[kMaxBits + kGroupPoints];
        for (size_t first = 0; first < bits; first += hn::Lanes(d)) {
            const auto masks = hn::Set(integers, 1) << hn::Iota(integers, first);
            auto zero = lowest, one = lowest;
            for (size_t k = 0; k < found; ++k) {
                const auto label = hn::Set(integers, Integer(candidates_[k]));
                const auto set = hn::RebindMask(d, hn::TestBit(label, masks));
                zero = hn::Max(zero, hn::IfThenElse(set, lowest, all(scores_[k])));
                one = hn::Max(one, hn::IfThenElse(set, all(scores_[k]), lowest));
            }
            hn::StoreU(hn::Sub(one, zero), d, differences + first);
        }
        for (size_t bit = 0; bit < bits; ++bit) llrs[bits - 1 - bit] = differences[bit];
    }

    const Search& job_;
    const PointTable& table_;
    const Likelihood& likelihood_;
    const size_t points_, block_len_;
    Block blocks_[kBlocksAtOnce];
    hwy::AlignedFreeUniquePtr<float[]> estimates_;
    hwy::AlignedFreeUniquePtr<int32_t[]> candidates_;
    hwy::AlignedFreeUniquePtr<Real[]> scores_;
};

template <class Real, class Estimate, class Likelihood>
void run_scanner(const Search& job, const PointTable& table, const Likelihood& likelihood,
                 int32_t* labels, float* projections, float* llrs) {
    constexpr size_t kTile = NeighbourhoodSearch::kTile;
    Scanner<Real, Estimate, Likelihood> scanner(job, table, likelihood);
    std::unique_ptr<NeighbourhoodSearch> shortcut;
    if (!llrs && job.steady && table.neighbourhoods) {
        shortcut = std::make_unique<NeighbourhoodSearch>(job, table);
    }
    for (size_t first = 0; first < job.blocks; first += kTile) {
        size_t numbers[kTile], count = std::min(kTile, job.blocks - first);
        if (shortcut) {
            count = shortcut->decide(first, count, labels, projections, numbers);
        } else {
            std::iota(numbers, numbers + count, first);
        }
        llrs ? scanner.soft_bits(numbers, count, llrs)
             : scanner.decide(numbers, count, labels, projections);
    }
}

template <class Real>
void pick_estimate(const Search& job, const PointTable& table, int32_t* labels, float* projections,
                   float* llrs) {
    const std::vector<Real> unit_energy{1};
    if (job.steady) {
        run_scanner<Real, SteadyEstimate>(job, table, Steady<Real>(unit_energy, job.antennas),
                                          labels, projections, llrs);
    } else {
        const Rayleigh<Real> likelihood{unit_energy, Real(job.antennas)};
        run_scanner<Real, RayleighEstimate>(job, table, likelihood, labels, projections, llrs);
    }
}

void scan_kernel(const Search& job, const PointTable& table, int32_t* labels, float* projections,
                 float* llrs) {
#if HWY_HAVE_FLOAT64
    if (job.precise) return pick_estimate<double>(job, table, labels, projections, llrs);
#endif
    pick_estimate<float>(job, table, labels, projections, llrs);
}

// Writes likelihoods in the tree's units: a float's top bits are its logarithm, to 0.06 nats.
HWY_INLINE FloatVector store_log(FloatVector values, uint8_t* out) {
    const hn::RebindToSigned<Floats> integers;
    const hn::Rebind<uint8_t, Floats> bytes;
    const auto offset = hn::Set(integers, (1 << 20) - ((4 * 127 - kTreeZero) << 21));
    const auto logs = hn::ShiftRight<21>(hn::Add(hn::BitCast(integers, values), offset));
    hn::StoreU(hn::DemoteTo(bytes, logs), bytes, out);
    return values;
}

// Turns one block's scores into its tree, and returns the best one's place. `scores` is spent.
HWY_INLINE int32_t sum_block(float* scores, size_t points, float best, uint8_t* tree) {
    // No point counts as less likely than this, so that one ruined block is an erasure.
    constexpr float kFloor = -30;
    const Floats d;
    int32_t likeliest = 0;
    const auto leaf = [&](size_t at) HWY_ATTR {
        const auto score = hn::Sub(hn::LoadU(d, scores + at), all(best));
        const auto is_best = hn::Ge(score, hn::Zero(d));
        if (HWY_UNLIKELY(!hn::AllFalse(d, is_best))) likeliest = at + hn::FindFirstTrue(d, is_best);
        // The inverse of the rough logarithm (Schraudolph's exponential).
        const auto bits = hn::MulAdd(hn::Max(score, all(kFloor)), all<float>((1 << 23) / M_LN2),
                                     all<float>(127 << 23));
        return store_log(hn::BitCast(d, hn::NearestInt(bits)), tree + points + at);
    };
    size_t size = points / 2;
    for (size_t at = 0; at < size; at += hn::Lanes(d)) {
        hn::StoreU(store_log(hn::Add(leaf(at), leaf(size + at)), tree + size + at), d, scores + at);
    }
    while (size >= kGroupPoints) {
        size /= 2;
        for (size_t at = 0; at < size; at += hn::Lanes(d)) {
            const auto sum = hn::Add(hn::LoadU(d, scores + at), hn::LoadU(d, scores + size + at));
            hn::StoreU(store_log(sum, tree + size + at), d, scores + at);
        }
    }
    float top[kGroupPoints] = {};
    std::copy(scores, scores + size, top + size);
    while (size /= 2) {
        for (size_t k = 0; k < size; ++k) top[size + k] = top[2 * size + k] + top[3 * size + k];
    }
    for (size_t at = 0; at < kGroupPoints / 2; at += hn::Lanes(d)) {
        store_log(hn::LoadU(d, top + at), tree + at);
    }
    return likeliest;
}

template <class Estimate>
void sum_likelihoods(const Search& job, const PointTable& table, uint8_t* tree, int32_t* labels) {
    // In nats. It is the bound on an error that is mostly a fifth of it.
    constexpr float kHarmlessError = 0.8f;
    const size_t points = size_t{1} << job.direction_bits;
    const auto scores = hwy::AllocateAligned<float>(kBlocksAtOnce * points);
    ScannedBlock<Estimate> blocks[kBlocksAtOnce];
    for (size_t first = 0; first < job.blocks; first += kBlocksAtOnce) {
        float *rows[kBlocksAtOnce], best[kBlocksAtOnce];
        bool rough = true;
        for (size_t k = 0; k < kBlocksAtOnce; ++k) {
            blocks[k].load(job, std::min(first + k, job.blocks - 1),
                           std::lround(std::sqrt(job.terms)));
            rows[k] = &scores[k * points];
            // With a reciprocal this good, the error that grows with the SNR stays far under the
            // gaps between points, which grow alike.
            const float weight = kReciprocalError > 1e-4f;
            rough &= blocks[k].estimate.error_bound(weight * blocks[k].trace,
                                                    weight * table.largest_energy) < kHarmlessError;
        }
        rough ? scan<false>(job, table, blocks, rows, best)
              : scan<true>(job, table, blocks, rows, best);
        for (size_t k = 0; k < kBlocksAtOnce && first + k < job.blocks; ++k) {
            if (!blocks[k].in_range) std::fill(rows[k], rows[k] + points, best[k] = 0);
            const int32_t label =
                sum_block(rows[k], points, best[k], tree + 2 * (first + k) * points);
            labels[first + k] = blocks[k].in_range ? label : 0;
        }
    }
}

void tree_kernel(const Search& job, const PointTable& table, uint8_t* tree, int32_t* labels) {
    job.steady ? sum_likelihoods<SteadyEstimate>(job, table, tree, labels)
               : sum_likelihoods<RayleighEstimate>(job, table, tree, labels);
}

}  // namespace gr::mlnc::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlnc {

HWY_EXPORT(scan_kernel);
HWY_EXPORT(tree_kernel);

// The sizes are where the two searches cross in `scripts/benchmark detector`.
bool scan_pays(const Search& search, bool soft) {
    const size_t points = size_t{1} << search.direction_bits;
    if (search.split || points < kLeastScannedPoints) return false;
    // With one Rayleigh gain, the exact score is as cheap as the estimate.
    if (!search.steady && !search.gain_per_block && !search.precise) {
        return points * search.terms >= (soft ? 8192 : 2048);
    }
    return !soft || points >= 128 || search.precise;
}

void decide_by_scan(const Search& search, const PointTable& table, int32_t* labels,
                    float* projections) {
    HWY_DYNAMIC_DISPATCH(scan_kernel)(search, table, labels, projections, nullptr);
}

void soft_bits_by_scan(const Search& search, const PointTable& table, float* llrs) {
    HWY_DYNAMIC_DISPATCH(scan_kernel)(search, table, nullptr, nullptr, llrs);
}

void likelihood_tree(const Search& search, const PointTable& table, uint8_t* tree,
                     int32_t* labels) {
    HWY_DYNAMIC_DISPATCH(tree_kernel)(search, table, tree, labels);
}

}  // namespace gr::mlnc
#endif
