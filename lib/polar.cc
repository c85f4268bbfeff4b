// Each vector lane holds one path. A node of the decoding tree returns which of the paths that
// entered it each survivor came from, so no path's memory is ever copied.
#include <gnuradio/mlnc/polar.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "polar.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlnc::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

class ListDecoder {
public:
    explicit ListDecoder(const PolarLevels& code)
        : code_(code),
          llrs_(2 * code.stride),
          signs_(code.stride),
          before_(code.stride + 1),
          prefixes_(code.sent) {
        metrics_.fill(kNoPath);
        metrics_[0] = 0;
        forks_.reserve(code.levels * code.sent);
    }

    void decode(const float* llrs, const uint8_t* tree, uint8_t* bits) {
        for (size_t level = 0; level < code_.levels; ++level) {
            const size_t length = code_.lengths[level];
            const uint8_t* information = code_.information + level * code_.stride;
            for (size_t k = 0; k < length; ++k) before_[k + 1] = before_[k] + !!information[k];
            Origins origins = kSame;
            std::fill(&signs_[0], &signs_[0] + length, Paths{});
            if (before_[length]) {
                std::fill(&llrs_[length], &llrs_[length] + length, Paths{});
                llrs ? read_llrs(llrs) : read_tree(tree, level);
                for (size_t k = 0; k < length; ++k) {
                    if (code_.shortened[level * code_.stride + k]) llrs_[length + k].fill(kCertain);
                }
                origins = node(0, length);
            }
            if (level + 1 < code_.levels) extend_prefixes(level, origins);
        }
        trace_back(bits);
    }

private:
    using Paths = std::array<float, kListSize>;
    using Origins = std::array<int32_t, kListSize>;
    struct Fork {
        std::array<uint8_t, kListSize> origins, bits;
    };
    static constexpr hn::CappedTag<float, kListSize> d{};
    static constexpr Origins kSame{0, 1, 2, 3, 4, 5, 6, 7};
    static constexpr float kNoPath = 1e30f, kCertain = 1e15f, kLargestLlr = 1e6f;

    // The LLRs here are positive for 0, as in the literature.
    void read_llrs(const float* llrs) {
        Paths* mother = &llrs_[code_.lengths[0]];
        for (size_t k = 0; k < code_.sent; ++k) {
            const float llr = std::min(kLargestLlr, std::max(-kLargestLlr, llrs[k]));
            Paths& sum = mother[code_.places[k]];
            sum.fill(sum[0] + (code_.scrambling[k] & 1 ? llr : -llr));
        }
    }

    // Each path's LLRs for this level, given its lower ones. Its metric starts afresh, from
    // the likelihood of its best continuation. Min-sum decoding works in any unit.
    void read_tree(const uint8_t* tree, size_t level) {
        const size_t length = code_.lengths[level];
        logs_.resize(2 * kListSize * code_.sent);
        for (size_t k = 0; k < code_.sent; ++k) {
            const uint8_t* nodes = tree + (k << (code_.levels + 1)) + (size_t{2} << level);
            const int32_t bit = 1 << level, flipped = code_.scrambling[k] & bit;
            for (size_t path = 0; path < kListSize; ++path) {
                logs_[2 * k * kListSize + path] = nodes[prefixes_[k][path] | flipped];
                logs_[(2 * k + 1) * kListSize + path] = nodes[prefixes_[k][path] | (flipped ^ bit)];
            }
        }
        for (size_t lane = 0; lane < kListSize; lane += hn::Lanes(d)) {
            auto total = hn::Zero(d);
            for (size_t k = 0; k < code_.sent; ++k) {
                const auto zero = hn::LoadU(d, &logs_[2 * k * kListSize + lane]);
                const auto one = hn::LoadU(d, &logs_[(2 * k + 1) * kListSize + lane]);
                float* sum = &llrs_[length + code_.places[level * code_.sent + k]][lane];
                hn::StoreU(hn::Add(hn::LoadU(d, sum), hn::Sub(zero, one)), d, sum);
                total = hn::Add(total, hn::Add(zero, one));
            }
            for (size_t k = 0; k < length; ++k) {
                total = hn::Add(total, hn::Abs(hn::LoadU(d, &llrs_[length + k][lane])));
            }
            const auto old = hn::LoadU(d, &metrics_[lane]);
            const auto alive = hn::Lt(old, hn::Set(d, kNoPath));
            hn::StoreU(hn::IfThenElse(alive, hn::Mul(total, hn::Set(d, -0.5f)), old), d,
                       &metrics_[lane]);
        }
    }

    void extend_prefixes(size_t level, const Origins& origins) {
        for (size_t k = 0; k < code_.sent; ++k) {
            const Origins old = prefixes_[k];
            const Paths& signs = signs_[code_.places[level * code_.sent + k]];
            const int32_t flipped = code_.scrambling[k] & 1 << level;
            for (size_t path = 0; path < kListSize; ++path) {
                prefixes_[k][path] =
                    old[origins[path]] | (int32_t(std::signbit(signs[path])) << level ^ flipped);
            }
        }
    }

    static HWY_INLINE Paths reordered(const Paths& values, const Origins& origins) {
        Paths result;
        if constexpr (hn::MaxLanes(d) == kListSize && !HWY_HAVE_SCALABLE) {
            const auto indices = hn::SetTableIndices(d, origins.data());
            hn::StoreU(hn::TableLookupLanes(hn::LoadU(d, values.data()), indices), d,
                       result.data());
        } else {
            for (size_t path = 0; path < kListSize; ++path) result[path] = values[origins[path]];
        }
        return result;
    }

    // Decodes the inputs from `first`, whose LLRs are llrs_[size] on. Their codeword goes to
    // signs_[first] on, as sign bits.
    Origins node(size_t first, size_t size) {
        const Paths* in = &llrs_[size];
        if (before_[first + size] == before_[first]) {
            for (size_t lane = 0; lane < kListSize; lane += hn::Lanes(d)) {
                auto metric = hn::LoadU(d, &metrics_[lane]);
                for (size_t k = 0; k < size; ++k) {
                    metric = hn::Sub(metric, hn::Min(hn::LoadU(d, &in[k][lane]), hn::Zero(d)));
                }
                hn::StoreU(metric, d, &metrics_[lane]);
            }
            return kSame;
        }
        if (size == 1) return fork(in[0], signs_[first]);
        const size_t half = size / 2;
        Paths *out = &llrs_[half], *signs = &signs_[first];
        for (size_t k = 0; k < half; ++k) {
            for (size_t lane = 0; lane < kListSize; lane += hn::Lanes(d)) {
                const auto a = hn::LoadU(d, &in[k][lane]), b = hn::LoadU(d, &in[half + k][lane]);
                hn::StoreU(hn::CopySignToAbs(hn::Min(hn::Abs(a), hn::Abs(b)), hn::Xor(a, b)), d,
                           &out[k][lane]);
            }
        }
        const Origins left = node(first, half);
        for (size_t k = 0; k < half; ++k) {
            const Paths a = reordered(in[k], left), b = reordered(in[half + k], left);
            for (size_t lane = 0; lane < kListSize; lane += hn::Lanes(d)) {
                const auto turned = hn::Xor(hn::LoadU(d, &a[lane]), hn::LoadU(d, &signs[k][lane]));
                hn::StoreU(hn::Add(hn::LoadU(d, &b[lane]), turned), d, &out[k][lane]);
            }
        }
        const Origins right = node(first + half, half);
        for (size_t k = 0; k < half; ++k) {
            const Paths a = reordered(signs[k], right);
            for (size_t lane = 0; lane < kListSize; lane += hn::Lanes(d)) {
                hn::StoreU(hn::Xor(hn::LoadU(d, &a[lane]), hn::LoadU(d, &signs[half + k][lane])), d,
                           &signs[k][lane]);
            }
        }
        Origins both;
        for (size_t path = 0; path < kListSize; ++path) both[path] = left[right[path]];
        return both;
    }

    // Each path takes its likelier bit. Then the best of the other choices replace the worst paths.
    HWY_INLINE Origins fork(const Paths& llrs, Paths& signs) {
        Origins origins = kSame;
        Paths rivals;
        for (size_t lane = 0; lane < kListSize; lane += hn::Lanes(d)) {
            const auto llr = hn::LoadU(d, &llrs[lane]);
            hn::StoreU(hn::Add(hn::LoadU(d, &metrics_[lane]), hn::Abs(llr)), d, &rivals[lane]);
            hn::StoreU(hn::And(llr, hn::Set(d, -0.0f)), d, &signs[lane]);
        }
        for (size_t replaced = 0; replaced < kListSize; ++replaced) {
            auto lowest = hn::LoadU(d, &rivals[0]), highest = hn::LoadU(d, &metrics_[0]);
            for (size_t lane = hn::Lanes(d); lane < kListSize; lane += hn::Lanes(d)) {
                lowest = hn::Min(lowest, hn::LoadU(d, &rivals[lane]));
                highest = hn::Max(highest, hn::LoadU(d, &metrics_[lane]));
            }
            const float best = hn::GetLane(hn::MinOfLanes(d, lowest));
            const float worst = hn::GetLane(hn::MaxOfLanes(d, highest));
            if (!(best < worst)) break;
            const size_t from = place_of(best, rivals), to = place_of(worst, metrics_);
            metrics_[to] = best;
            rivals[from] = kNoPath;
            origins[to] = from;
            signs[to] = std::signbit(llrs[from]) ? 0.0f : -0.0f;
        }
        Fork& kept = forks_.emplace_back();
        for (size_t path = 0; path < kListSize; ++path) {
            kept.origins[path] = origins[path];
            kept.bits[path] = std::signbit(signs[path]);
        }
        return origins;
    }

    static HWY_INLINE size_t place_of(float value, const Paths& values) {
        for (size_t lane = 0; lane < kListSize; lane += hn::Lanes(d)) {
            const auto found =
                hn::FindFirstTrue(d, hn::Eq(hn::LoadU(d, &values[lane]), hn::Set(d, value)));
            if (found >= 0) return lane + found;
        }
        return 0;
    }

    void trace_back(uint8_t* bits) const {
        Origins order = kSame;
        std::stable_sort(order.begin(), order.end(),
                         [&](int32_t a, int32_t b) { return metrics_[a] < metrics_[b]; });
        for (size_t k = forks_.size(); k-- > 0;) {
            for (size_t rank = 0; rank < kListSize; ++rank) {
                bits[rank * forks_.size() + k] = forks_[k].bits[order[rank]];
                order[rank] = forks_[k].origins[order[rank]];
            }
        }
    }

    const PolarLevels& code_;
    // The LLRs of the node of each size n, at n to 2n.
    std::vector<Paths> llrs_, signs_;
    // How many information bits come before each input.
    std::vector<int32_t> before_;
    // For each block, each path's levels so far.
    std::vector<Origins> prefixes_;
    std::vector<float> logs_;
    std::vector<Fork> forks_;
    Paths metrics_;
};

void polar_kernel(const PolarLevels& code, const float* llrs, const uint8_t* tree, uint8_t* bits) {
    ListDecoder(code).decode(llrs, tree, bits);
}

}  // namespace gr::mlnc::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlnc {

HWY_EXPORT(polar_kernel);

void polar_list_decode(const PolarLevels& code, const float* llrs, const uint8_t* tree,
                       uint8_t* bits) {
    HWY_DYNAMIC_DISPATCH(polar_kernel)(code, llrs, tree, bits);
}

}  // namespace gr::mlnc
#endif
