// Each vector lane holds one block, so no step compares across lanes.
#include <gnuradio/mlnc/search.h>

#include <algorithm>
#include <limits>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "search.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "likelihood-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlnc::HWY_NAMESPACE {

constexpr size_t kTile = 256;

// Finds, for each label bit, the best score among labels where it is 0 and where it is 1.
// Scores come in label order and merge like a binary counter: two steps each, whatever the bits.
template <class Real>
class BitMaxima {
public:
    HWY_INLINE void reset(unsigned bits) {
        bits_ = bits;
        for (size_t slot = 0; slot < 3 * bits; ++slot) {
            put(slot, all(std::numeric_limits<Real>::lowest()));
        }
    }

    HWY_INLINE void add(size_t label, Vector<Real> score) {
        unsigned bit = 0;
        for (; label & 1; label >>= 1, ++bit) {
            put(3 * bit + 1, hn::Max(get(3 * bit + 1), score));
            score = hn::Max(score, get(3 * bit + 2));
        }
        put(3 * bit + 2, score);
        if (bit < bits_) put(3 * bit, hn::Max(get(3 * bit), score));
    }

    HWY_INLINE Vector<Real> best(unsigned bit, bool value) const { return get(3 * bit + value); }
    HWY_INLINE Vector<Real> best() const { return get(3 * bits_ + 2); }

private:
    using Tag = hn::ScalableTag<Real>;
    HWY_INLINE Vector<Real> get(size_t slot) const {
        return hn::LoadU(Tag(), slots_ + slot * hn::Lanes(Tag()));
    }
    HWY_INLINE void put(size_t slot, Vector<Real> value) {
        hn::StoreU(value, Tag(), slots_ + slot * hn::Lanes(Tag()));
    }

    unsigned bits_ = 0;
    HWY_ALIGN Real slots_[3 * (kMaxBits + 1) * hn::MaxLanes(Tag())];
};

// kTerms is K² where it is known when compiling, which keeps a block in registers; else 0.
template <class Real, size_t kTerms, class Likelihood>
class Searcher {
public:
    Searcher(const Search& job, const Likelihood& likelihood)
        : job_(job),
          likelihood_(likelihood),
          directions_(directions_of(job)),
          tile_(job.terms * kTile) {}

    void decide(int32_t* labels, float* projections) {
        for (size_t first = 0; first < job_.blocks; first += kTile) {
            const size_t count = load(first);
            HWY_ALIGN Real label[kTile], projection[kTile];
            if (job_.cells) look_up_directions(count, label, projection);
            for (size_t at = 0; at < count; at += hn::Lanes(d)) {
                if (!job_.split) {
                    decide_free(at, label, projection);
                    continue;
                }
                if (!job_.cells) decide_direction(at, label, projection);
                if (job_.level_bits) decide_level(at, label, projection);
            }
            const Real noise_var = job_.noise_var;
            for (size_t at = 0; at < count; ++at) {
                labels[first + at] = static_cast<int32_t>(label[at] * usable_[at]);
                projections[first + at] = projection[at] * noise_var;
            }
        }
    }

    void soft_bits(float* llrs) {
        const unsigned bits = job_.direction_bits + job_.level_bits;
        std::vector<Real> by_bit(bits * kTile);
        for (size_t first = 0; first < job_.blocks; first += kTile) {
            const size_t count = load(first);
            for (size_t at = 0; at < count; at += hn::Lanes(d)) {
                job_.split ? soften_split(at, &by_bit[at]) : soften_free(at, &by_bit[at]);
            }
            for (size_t at = 0; at < count; ++at) {
                for (unsigned bit = bits; bit-- > 0;)
                    *llrs++ = by_bit[bit * kTile + at] * usable_[at];
            }
        }
    }

private:
    using V = Vector<Real>;
    static constexpr hn::ScalableTag<Real> d{};

    static const Real* directions_of(const Search& job) {
        if constexpr (sizeof(Real) == 8) {
            return job.directions;
        } else {
            return job.float_directions;
        }
    }

    HWY_INLINE size_t terms() const { return kTerms ? kTerms : job_.terms; }
    HWY_INLINE size_t direction_count() const { return size_t{1} << job_.direction_bits; }
    HWY_INLINE size_t level_count() const { return size_t{1} << job_.level_bits; }
    static HWY_INLINE V lowest() { return all(std::numeric_limits<Real>::lowest()); }

    // Copies a tile of blocks, in units of the noise, with unusable blocks zeroed.
    size_t load(size_t first) {
        const size_t count = std::min(kTile, job_.blocks - first);
        const Real scale = 1 / job_.noise_var;
        for (size_t term = 0; term < terms(); ++term) {
            const float* source = job_.gram + term * job_.blocks + first;
            Real* row = &tile_[term * kTile];
            for (size_t at = 0; at < count; ++at) row[at] = source[at] * scale;
        }
        if (job_.gain_per_block) {
            for (size_t at = 0; at < count; ++at) snr_[at] = job_.gains[first + at] * scale;
        } else if (first == 0) {
            std::fill(snr_, snr_ + kTile, job_.gains[0] * scale);
        }
        for (size_t at = 0; at < count; at += hn::Lanes(d)) {
            V sum = hn::Zero(d);
            for (size_t term = 0; term < terms(); ++term) sum = hn::Add(sum, value(term, at));
            const auto usable = hn::IsFinite(sum);
            for (size_t term = 0; term < terms(); ++term) {
                hn::StoreU(hn::IfThenElseZero(usable, value(term, at)), d,
                           &tile_[term * kTile + at]);
            }
            hn::StoreU(hn::IfThenElseZero(usable, all<Real>(1)), d, usable_ + at);
        }
        return count;
    }

    HWY_INLINE V value(size_t term, size_t at) const {
        return hn::LoadU(d, &tile_[term * kTile + at]);
    }

    HWY_INLINE V project(size_t direction, size_t at) const {
        const Real* weights = &directions_[direction * terms()];
        V sum = hn::Mul(value(0, at), all(weights[0]));
        for (size_t term = 1; term < terms(); ++term) {
            sum = hn::MulAdd(value(term, at), all(weights[term]), sum);
        }
        return sum;
    }

    HWY_INLINE V score(size_t row, V projection, size_t at) const {
        return likelihood_(row, projection, hn::LoadU(d, snr_ + at));
    }

    // Labels are counted in floating point, which is exact up to kMaxBits.
    HWY_INLINE void decide_direction(size_t at, Real* labels, Real* projections) const {
        V projection = lowest(), direction = hn::Zero(d), index = direction;
        for (size_t row = 0; row < direction_count(); ++row) {
            const V candidate = project(row, at);
            direction = hn::IfThenElse(hn::Gt(candidate, projection), index, direction);
            projection = hn::Max(projection, candidate);
            index = hn::Add(index, all<Real>(1));
        }
        hn::StoreU(direction, d, labels + at);
        hn::StoreU(projection, d, projections + at);
    }

    // The same through the grid. Only the finding of each block's cell is vector work.
    void look_up_directions(size_t count, Real* labels, Real* projections) const {
        const Real side = job_.side;
        for (size_t at = 0; at < count; at += hn::Lanes(d)) {
            const V x = value(2, at), y = value(3, at);
            const V z = hn::Mul(hn::Sub(value(0, at), value(1, at)), all<Real>(0.5));
            const V size = hn::Add(hn::Add(hn::Abs(x), hn::Abs(y)), hn::Abs(z));
            const V scale = hn::Div(all(side / 2), hn::Max(size, all<Real>(1e-30)));
            const auto step = [&](V place) HWY_ATTR {
                place = hn::MulAdd(place, scale, all(side / 2));
                return hn::Floor(
                    hn::Min(hn::IfThenElseZero(hn::Gt(place, hn::Zero(d)), place), all(side - 1)));
            };
            const V south = hn::IfThenElseZero(hn::Lt(z, hn::Zero(d)), all(side));
            hn::StoreU(
                hn::MulAdd(hn::Add(south, step(hn::Add(x, y))), all(side), step(hn::Sub(x, y))), d,
                labels + at);
        }
        int32_t found[kTile];
        uint16_t shared[kTile];
        size_t shared_count = 0;
        // The samples have pushed the tables out of the cache. Loops that only fetch let the
        // misses overlap.
        for (size_t at = 0; at < count; ++at) found[at] = job_.cells[int32_t(labels[at])];
        for (size_t at = 0; at < count; ++at) {
            shared[shared_count] = at;
            shared_count += found[at] < 0;
        }
        for (size_t k = 0; k < shared_count; ++k) {
            const size_t row = std::min<size_t>(-1 - found[shared[k]], job_.candidate_rows);
            __builtin_prefetch(job_.candidates + row * job_.candidate_count);
        }
        while (shared_count--) {
            const size_t at = shared[shared_count];
            found[at] = best_candidate(-1 - found[at], at);
        }
        for (size_t at = 0; at < count; ++at) {
            labels[at] = found[at];
            projections[at] = project_one(found[at], at);
        }
        for (size_t at = count; at % hn::Lanes(d); ++at) projections[at] = 0;
    }

    HWY_INLINE Real project_one(size_t direction, size_t at) const {
        const Real *weights = &directions_[4 * (direction & (direction_count() - 1))],
                   *block = &tile_[at];
        return weights[0] * block[0] + weights[1] * block[kTile] + weights[2] * block[2 * kTile] +
               weights[3] * block[3 * kTile];
    }

    int32_t best_candidate(size_t row, size_t at) const {
        const int32_t* listed =
            row < job_.candidate_rows ? job_.candidates + row * job_.candidate_count : nullptr;
        const bool all_of_them = !listed || listed[0] < 0;
        int32_t best = 0;
        Real highest = std::numeric_limits<Real>::lowest();
        for (size_t k = 0; k < (all_of_them ? direction_count() : job_.candidate_count); ++k) {
            const int32_t direction = all_of_them ? k : listed[k];
            const Real projection = project_one(direction, at);
            best = projection > highest ? direction : best;
            highest = std::max(highest, projection);
        }
        return best;
    }

    HWY_INLINE void decide_level(size_t at, Real* labels, const Real* projections) const {
        const V direction = hn::LoadU(d, labels + at), projection = hn::LoadU(d, projections + at);
        V best = lowest(), level = hn::Zero(d);
        for (size_t row = 0; row < level_count(); ++row) {
            const V candidate = score(row, projection, at);
            level = hn::IfThenElse(hn::Gt(candidate, best), all<Real>(row), level);
            best = hn::Max(best, candidate);
        }
        hn::StoreU(hn::MulAdd(level, all<Real>(direction_count()), direction), d, labels + at);
    }

    HWY_INLINE void decide_free(size_t at, Real* labels, Real* projections) const {
        V best = lowest(), label = hn::Zero(d), index = label, chosen = label;
        for (size_t row = 0; row < direction_count(); ++row) {
            const V projection = project(row, at), candidate = score(row, projection, at);
            const auto better = hn::Gt(candidate, best);
            label = hn::IfThenElse(better, index, label);
            chosen = hn::IfThenElse(better, projection, chosen);
            best = hn::Max(best, candidate);
            index = hn::Add(index, all<Real>(1));
        }
        hn::StoreU(label, d, labels + at);
        hn::StoreU(chosen, d, projections + at);
    }

    static HWY_INLINE void store_differences(const BitMaxima<Real>& maxima, unsigned bits,
                                             Real* by_bit) {
        for (unsigned bit = 0; bit < bits; ++bit) {
            hn::StoreU(hn::Sub(maxima.best(bit, 1), maxima.best(bit, 0)), d, by_bit + bit * kTile);
        }
    }

    void soften_split(size_t at, Real* by_bit) const {
        BitMaxima<Real> directions, levels;
        directions.reset(job_.direction_bits);
        for (size_t row = 0; row < direction_count(); ++row) directions.add(row, project(row, at));
        levels.reset(job_.level_bits);
        for (size_t row = 0; row < level_count(); ++row) {
            levels.add(row, score(row, directions.best(), at));
        }
        store_differences(levels, job_.level_bits, by_bit + job_.direction_bits * kTile);
        // Every level's score rises with the projection, so a bit's rival is one direction.
        for (unsigned bit = 0; bit < job_.direction_bits; ++bit) {
            const V zero = directions.best(bit, 0), one = directions.best(bit, 1);
            V rival = lowest();
            for (size_t row = 0; row < level_count(); ++row) {
                rival = hn::Max(rival, score(row, hn::Min(zero, one), at));
            }
            const V margin = hn::Sub(levels.best(), rival);
            hn::StoreU(hn::CopySign(margin, hn::Sub(one, zero)), d, by_bit + bit * kTile);
        }
    }

    void soften_free(size_t at, Real* by_bit) const {
        BitMaxima<Real> points;
        points.reset(job_.direction_bits);
        for (size_t row = 0; row < direction_count(); ++row) {
            points.add(row, score(row, project(row, at), at));
        }
        store_differences(points, job_.direction_bits, by_bit);
    }

    const Search job_;
    const Likelihood& likelihood_;
    const Real* const directions_;
    std::vector<Real> tile_;
    Real snr_[kTile] = {}, usable_[kTile] = {};
};

struct Outputs {
    int32_t* labels;
    float* projections;
    float* llrs;
};

template <class Real, size_t kTerms, class Likelihood>
void run_searcher(const Search& job, const Likelihood& likelihood, const Outputs& out) {
    Searcher<Real, kTerms, Likelihood> searcher(job, likelihood);
    out.llrs ? searcher.soft_bits(out.llrs) : searcher.decide(out.labels, out.projections);
}

template <class Real, size_t kTerms>
void pick_likelihood(const Search& job, const Outputs& out) {
    const size_t count = size_t{1} << (job.split ? job.level_bits : job.direction_bits);
    const std::vector<Real> energies(job.energies, job.energies + count);
    if (job.steady) {
        run_searcher<Real, kTerms>(job, Steady<Real>(energies, job.antennas), out);
    } else if (job.gain_per_block) {
        run_searcher<Real, kTerms>(job, Rayleigh<Real>{energies, Real(job.antennas)}, out);
    } else {
        const double snr = job.gains[0] / job.noise_var;
        run_searcher<Real, kTerms>(job, FixedRayleigh<Real>(energies, job.antennas, snr), out);
    }
}

void search_kernel(const Search& job, int32_t* labels, float* projections, float* llrs) {
    const Outputs out{labels, projections, llrs};
#if HWY_HAVE_FLOAT64
    if (job.precise) return pick_likelihood<double, 0>(job, out);
#endif
    job.terms == 4 ? pick_likelihood<float, 4>(job, out) : pick_likelihood<float, 0>(job, out);
}

}  // namespace gr::mlnc::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlnc {

HWY_EXPORT(search_kernel);

void decide(const Search& search, int32_t* labels, float* projections) {
    HWY_DYNAMIC_DISPATCH(search_kernel)(search, labels, projections, nullptr);
}

void soft_bits(const Search& search, float* llrs) {
    HWY_DYNAMIC_DISPATCH(search_kernel)(search, nullptr, nullptr, llrs);
}

}  // namespace gr::mlnc
#endif
