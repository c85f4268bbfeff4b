#include <gnuradio/mlnc/long_blocks.h>

#include "binding.h"

namespace gr::mlnc {
namespace {

Array<float> reduce_blocks(const py::object& source, size_t block_len) {
    const Streams streams(source);
    require(block_len >= 1 && block_len <= 1024, "the block length is out of range");
    constexpr size_t kAtOnce = 64;
    const size_t blocks = streams.length / block_len, antennas = streams.rows.size();
    const size_t operations = 8 * antennas * streams.length;
    const Output<float> terms({3 * block_len + 1, blocks});
    {
        const Unlocked unlocked(operations);
        for_each((blocks + kAtOnce - 1) / kAtOnce, operations, threads(), [&](size_t part) {
            dominant_terms(streams.rows.data(), antennas, block_len, blocks, part * kAtOnce,
                           std::min(blocks, (part + 1) * kAtOnce), terms.data);
        });
    }
    return terms.array;
}

py::tuple weigh_axes(const Array<Sample>& symbols, const Array<int32_t>& lengths,
                     const Array<float>& positions, const py::tuple& hypotheses) {
    const Array<float> gains(hypotheses[0]), priors(hypotheses[1]), concentrations(hypotheses[2]),
        phases(hypotheses[3]);
    require(symbols.ndim() == 2 && positions.ndim() == 2 && gains.ndim() == 2 && phases.ndim() == 2,
            "the symbols, positions, gains and phases must be matrices");
    const size_t blocks = symbols.shape(0), points = positions.shape(0), axes = positions.shape(1);
    const size_t gain_count = gains.shape(1), phase_count = phases.shape(1);
    bool fits = axes == 2 * size_t(symbols.shape(1)) && size_t(lengths.size()) == blocks &&
                size_t(gains.shape(0)) == blocks && size_t(phases.shape(0)) == blocks &&
                priors.size() == gains.size() && concentrations.size() == gains.size();
    for (size_t block = 0; fits && block < blocks; ++block) {
        fits = size_t(lengths.data()[block]) <= axes / 2;
    }
    require(fits && axes && bits_of(points), "the hypotheses do not fit the blocks");
    const auto give_up = hypotheses[4].cast<float>();
    const Output<float> shares({blocks, points, axes}), of_gains({blocks, gain_count});
    const Output<uint8_t> tree({blocks, axes, 2 * points});
    const Output<int32_t> best({blocks, axes});
    const size_t operations = blocks * gain_count * phase_count * points * axes / 2;
    {
        const Unlocked unlocked(operations);
        for_each(blocks, operations, threads(), [&](size_t n) {
            const size_t at = n * gain_count;
            axis_posteriors(
                {symbols.data() + n * axes / 2, size_t(lengths.data()[n]), positions.data(), points,
                 axes, gains.data() + at, priors.data() + at, concentrations.data() + at,
                 phases.data() + n * phase_count, gain_count, phase_count, give_up},
                shares[n], tree[n], best[n], of_gains[n]);
        });
    }
    return py::make_tuple(shares.array, tree.array, best.array, of_gains.array);
}

}  // namespace

void bind_long_blocks(py::module_& module) {
    module.def("dominant_terms", &reduce_blocks);
    module.def("axis_posteriors", &weigh_axes);
}

}  // namespace gr::mlnc
