#include <gnuradio/mlnc/beams.h>
#include <gnuradio/mlnc/labels.h>
#include <gnuradio/mlnc/point_scan.h>
#include <gnuradio/mlnc/search.h>

#include <cmath>

#include <algorithm>

#include "binding.h"

namespace gr::mlnc {
namespace {

Array<float> empty_terms(size_t symbols, size_t block_len) {
    require(block_len >= 1 && block_len <= kMaxBlockLen, "block_len is out of range");
    return Array<float>({block_len * block_len, symbols / block_len});
}

Array<float> gram_streams(const py::object& source, size_t block_len) {
    const Streams streams(source);
    auto terms = empty_terms(streams.length, block_len);
    float* out = terms.mutable_data();
    {
        const Unlocked unlocked(streams.rows.size() * streams.length * block_len);
        gram_of_streams(streams.rows.data(), streams.rows.size(), streams.length / block_len,
                        block_len, out);
    }
    return terms;
}

Array<float> gram_vectors(const Array<Sample>& vectors, size_t block_len) {
    require(vectors.ndim() == 2, "vectors must be (symbols, antennas)");
    const size_t symbols = vectors.shape(0), antennas = vectors.shape(1);
    auto terms = empty_terms(symbols, block_len);
    float* out = terms.mutable_data();
    {
        const Unlocked unlocked(antennas * symbols * block_len);
        gram_of_vectors(vectors.data(), antennas, symbols / block_len, block_len, out);
    }
    return terms;
}

// A Search, with the arrays that it points into kept alive.
struct BoundSearch : Search {
    BoundSearch(const Array<float>& gram_terms, const py::object& codebook,
                const py::object& channel, const py::object& tables, bool is_batch = false)
        : weights(codebook.attr("weights")),
          energy_array(codebook.attr("energies")),
          gain_array(channel.attr("gain")),
          float_weights(tables.is_none() ? py::object(weights) : tables.attr("weights")) {
        require(gram_terms.ndim() == 2 + is_batch && weights.ndim() == 2 && weights.shape(1) > 0 &&
                    weights.shape(1) == gram_terms.shape(is_batch),
                "the terms and the codebook differ in block length");
        gram = gram_terms.data();
        terms = gram_terms.shape(is_batch);
        blocks = gram_terms.shape(1 + is_batch);
        directions = weights.data();
        require(float_weights.size() == weights.size(), "the tables do not fit the codebook");
        float_directions = float_weights.data();
        direction_bits = bits_of(weights.shape(0));
        energies = energy_array.data();
        split = codebook.attr("split").cast<bool>();
        require(split || energy_array.size() == weights.shape(0), "each point needs an energy");
        level_bits = split ? bits_of(energy_array.size()) : 0;
        require(direction_bits + level_bits <= kMaxBits, "the codebook is too large");
        use_grid(codebook.attr("grid"));
        steady = channel.attr("steady").cast<bool>();
        antennas = channel.attr("antennas").cast<size_t>();
        noise_var = channel.attr("noise_var").cast<double>();
        gains = gain_array.data();
        gain_per_block = gain_array.size() != 1;
        require(!gain_per_block || size_t(gain_array.size()) == blocks, "each block needs a gain");
        precise = channel.attr("precise").cast<bool>();
        if (!tables.is_none()) use_tables(tables);
    }

    void use_tables(const py::object& tables) {
        const py::object groups = tables.attr("groups"), near = tables.attr("neighbourhoods");
        if (groups.is_none()) return;
        const size_t points = weights.shape(0);
        table.groups = kept<float>(groups, points * (terms + 1));
        table.largest_energy = tables.attr("largest_energy").cast<float>();
        require(!split && points >= kGroupPoints && terms <= kMaxBlockLen * kMaxBlockLen,
                "the tables do not fit the codebook");
        if (near.is_none()) return;
        const Array<uint16_t> anchors(near.attr("anchors"));
        require(terms == 4 && anchors.ndim() == 4 && anchors.size() > 0 && anchors.size() < 1 << 24,
                "the tables do not fit the codebook");
        const size_t depth = anchors.shape(0), width = anchors.shape(2);
        neighbourhoods = {kept<uint16_t>(anchors, depth * 2 * width * width),
                          depth,
                          width,
                          kept<float>(near.attr("groups"), points * 5 * kNeighbours),
                          kept<int32_t>(near.attr("labels"), points * kNeighbours),
                          kept<float>(near.attr("reach"), points)};
        table.neighbourhoods = &neighbourhoods;
    }

    template <class T>
    const T* kept(const py::object& source, size_t size) {
        const Array<T> array(source);
        require(size_t(array.size()) == size, "the tables do not fit the codebook");
        owners.push_back(array);
        return array.data();
    }

    bool scans(bool soft) const { return table.groups && scan_pays(*this, soft); }

    void use_grid(const py::object& grid) {
        cells = nullptr;
        if (grid.is_none()) return;
        const Array<int32_t> cell_array(grid.attr("cells")),
            candidate_array(grid.attr("candidates"));
        owners = {cell_array, candidate_array};
        require(split && terms == 4 && cell_array.ndim() == 3 && cell_array.shape(0) == 2 &&
                    cell_array.shape(1) > 0 && cell_array.shape(1) <= 2048 &&
                    cell_array.shape(1) == cell_array.shape(2) && candidate_array.ndim() == 2 &&
                    candidate_array.shape(1) > 0,
                "the grid does not fit the codebook");
        cells = cell_array.data();
        side = cell_array.shape(1);
        candidates = candidate_array.data();
        candidate_rows = candidate_array.shape(0);
        candidate_count = candidate_array.shape(1);
    }

    size_t operations() const { return blocks * (weights.size() + energy_array.size()) / 8; }

    Array<double> weights, energy_array, gain_array;
    Array<float> float_weights;
    std::vector<py::object> owners;
    PointTable table{};
    Neighbourhoods neighbourhoods{};
};

py::tuple decide_blocks(const Array<float>& terms, const py::object& codebook,
                        const py::object& channel, const py::object& tables) {
    const BoundSearch search(terms, codebook, channel, tables);
    Array<int32_t> labels(search.blocks);
    Array<float> projections(search.blocks);
    int32_t* label_data = labels.mutable_data();
    float* projection_data = projections.mutable_data();
    {
        const Unlocked unlocked(search.operations());
        search.scans(false) ? decide_by_scan(search, search.table, label_data, projection_data)
                            : decide(search, label_data, projection_data);
    }
    return py::make_tuple(labels, projections);
}

Array<int32_t> decide_frames(const Array<float>& terms, const py::object& codebook,
                             const py::list& channels, const py::object& tables) {
    require(!channels.empty(), "there must be at least one frame");
    const BoundSearch bound(terms, codebook, channels[0], tables, true);
    const size_t frames = terms.shape(0);
    require(channels.size() == frames, "each frame needs its channel");
    std::vector<Search> searches(frames, bound);
    std::vector<double> gains(frames);
    for (size_t frame = 0; frame < frames; ++frame) {
        Search& search = searches[frame];
        std::tie(search.steady, search.antennas, search.noise_var, gains[frame], search.precise) =
            channels[frame].cast<std::tuple<bool, size_t, double, double, bool>>();
        search.gram += frame * search.terms * search.blocks;
        search.gains = &gains[frame];
    }
    Output<int32_t> labels({frames, bound.blocks});
    {
        const Unlocked unlocked(frames * bound.operations());
        for_each(frames, frames * bound.operations(), threads(), [&](size_t frame) {
            const Search& search = searches[frame];
            std::vector<float> projections(search.blocks);
            bound.table.groups&& scan_pays(search, false)
                ? decide_by_scan(search, bound.table, labels[frame], projections.data())
                : decide(search, labels[frame], projections.data());
        });
    }
    return labels.array;
}

Array<float> soften_blocks(const Array<float>& terms, const py::object& codebook,
                           const py::object& channel, const py::object& tables) {
    const BoundSearch search(terms, codebook, channel, tables);
    Array<float> llrs({search.blocks, size_t{search.direction_bits + search.level_bits}});
    float* out = llrs.mutable_data();
    {
        const Unlocked unlocked(4 * search.operations());
        search.scans(true) ? soft_bits_by_scan(search, search.table, out) : soft_bits(search, out);
    }
    return llrs;
}

py::tuple tree_of_blocks(const Array<float>& terms, const py::object& codebook,
                         const py::object& channel, const py::object& tables) {
    const BoundSearch search(terms, codebook, channel, tables);
    require(search.table.groups, "the likelihood tree needs a free-form set of 32 points or more");
    Array<uint8_t> tree({search.blocks, size_t{2} << search.direction_bits});
    Array<int32_t> labels(search.blocks);
    uint8_t* out = tree.mutable_data();
    int32_t* label_data = labels.mutable_data();
    {
        const Unlocked unlocked(search.operations());
        likelihood_tree(search, search.table, out, label_data);
    }
    return py::make_tuple(tree, labels);
}

Array<uint8_t> pack_blocks(const Array<int32_t>& labels, unsigned bits) {
    require(bits <= kMaxBits, "the labels have too many bits");
    require(labels.ndim() == 1 || labels.ndim() == 2, "the labels must have one axis or two");
    const size_t rows = labels.ndim() == 2 ? labels.shape(0) : 1;
    const size_t count = labels.shape(labels.ndim() - 1), size = count * bits / 8;
    auto bytes = labels.ndim() == 2 ? Array<uint8_t>({rows, size}) : Array<uint8_t>(size);
    for (size_t row = 0; row < rows; ++row) {
        pack_labels(labels.data() + row * count, count, bits, bytes.mutable_data() + row * size);
    }
    return bytes;
}

Array<float> compare_blocks(const Array<float>& terms, const Array<int32_t>& labels,
                            const Array<float>& projections, const Array<float>& expected,
                            float noise) {
    require(terms.ndim() == 2 && labels.size() == terms.shape(1) &&
                projections.size() == terms.shape(1),
            "each block needs a label and a projection");
    Array<float> ratios({py::ssize_t{2}, labels.size()});
    block_ratios(terms.data(), size_t(std::sqrt(terms.shape(0))), labels.size(), labels.data(),
                 projections.data(), expected.data(), bits_of(expected.size()), noise,
                 ratios.mutable_data());
    return ratios;
}

Array<float> score_beams(const py::object& source, size_t block_len, const Array<float>& shares,
                         const Array<float>& penalties, const Array<int32_t>& levels,
                         const Array<float>& weights) {
    const Streams beams(source);
    const size_t count = beams.rows.size(), energies = penalties.size(), points = levels.size();
    require(block_len >= 1 && block_len <= kMaxBlockLen, "the block length is out of range");
    require(size_t(shares.size()) == count * energies &&
                size_t(weights.size()) == points * block_len * block_len,
            "each beam needs a share of each energy, and each point K² weights");
    const auto is_listed = [&](int32_t level) { return size_t(level) < energies; };
    require(std::all_of(levels.data(), levels.data() + points, is_listed),
            "a level is out of range");
    const size_t blocks = beams.length / block_len;
    Output<float> scores({blocks, points});
    const BeamTables tables{block_len,        energies,      points,        shares.data(),
                            penalties.data(), levels.data(), weights.data()};
    {
        const Unlocked unlocked(blocks * (count * energies + points));
        beam_scores(beams.rows.data(), count, blocks, tables, scores.data);
    }
    return scores.array;
}

}  // namespace

void bind_detection(py::module_& module) {
    module.def("beam_scores", &score_beams);
    module.def("gram_streams", &gram_streams);
    module.def("gram_vectors", &gram_vectors);
    const auto define_search = [&](const char* name, auto function) {
        module.def(name, function, py::arg("terms"), py::arg("codebook"), py::arg("channel"),
                   py::arg("tables") = py::none());
    };
    define_search("decide", &decide_blocks);
    define_search("decide_frames", &decide_frames);
    define_search("soft_bits", &soften_blocks);
    define_search("likelihood_tree", &tree_of_blocks);
    module.def("pack_labels", &pack_blocks);
    module.def("block_ratios", &compare_blocks);
}

}  // namespace gr::mlnc
