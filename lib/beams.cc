#include <gnuradio/mlnc/beams.h>

#include <algorithm>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "beams.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlnc::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

// The lanes are blocks: kVectors of them at once, whose sums stay in registers.
void beams_kernel(const Sample* const* beams, size_t count, size_t blocks, const BeamTables& tables,
                  float* scores) {
    constexpr size_t kVectors = 4;
    const hn::ScalableTag<float> d;
    const size_t lanes = hn::Lanes(d), width = kVectors * lanes;
    const size_t size = tables.block_len * tables.block_len;
    std::vector<float> own(size * width), terms(size * count * width);
    std::vector<float> sums(tables.energies * size * width), row(width);
    for (size_t first = 0; first < blocks; first += width) {
        const size_t used = std::min(width, blocks - first);
        for (size_t beam = 0; beam < count; ++beam) {
            const Sample* samples = beams[beam] + first * tables.block_len;
            gram_of_streams(&samples, 1, used, tables.block_len, own.data());
            for (size_t term = 0; term < size; ++term) {
                std::copy_n(&own[term * used], used, &terms[(term * count + beam) * width]);
            }
        }
        for (size_t sum = 0; sum < tables.energies * size; ++sum) {
            auto a = hn::Zero(d), b = a, c = a, e = a;
            const float* term = &terms[sum % size * count * width];
            for (size_t beam = 0; beam < count; ++beam, term += width) {
                const auto share = hn::Set(d, tables.shares[beam * tables.energies + sum / size]);
                a = hn::MulAdd(share, hn::LoadU(d, term), a);
                b = hn::MulAdd(share, hn::LoadU(d, term + lanes), b);
                c = hn::MulAdd(share, hn::LoadU(d, term + 2 * lanes), c);
                e = hn::MulAdd(share, hn::LoadU(d, term + 3 * lanes), e);
            }
            float* target = &sums[sum * width];
            hn::StoreU(a, d, target), hn::StoreU(b, d, target + lanes);
            hn::StoreU(c, d, target + 2 * lanes), hn::StoreU(e, d, target + 3 * lanes);
        }
        for (size_t point = 0; point < tables.points; ++point) {
            const size_t level = tables.levels[point];
            for (size_t at = 0; at < width; at += lanes) {
                auto score = hn::Set(d, -tables.penalties[level]);
                for (size_t term = 0; term < size; ++term) {
                    const auto sum = hn::LoadU(d, &sums[(level * size + term) * width + at]);
                    score = hn::MulAdd(hn::Set(d, tables.weights[point * size + term]), sum, score);
                }
                hn::StoreU(score, d, &row[at]);
            }
            for (size_t at = 0; at < used; ++at)
                scores[(first + at) * tables.points + point] = row[at];
        }
    }
}

}  // namespace gr::mlnc::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlnc {

HWY_EXPORT(beams_kernel);

void beam_scores(const Sample* const* beams, size_t count, size_t blocks, const BeamTables& tables,
                 float* scores) {
    HWY_DYNAMIC_DISPATCH(beams_kernel)(beams, count, blocks, tables, scores);
}

}  // namespace gr::mlnc
#endif
