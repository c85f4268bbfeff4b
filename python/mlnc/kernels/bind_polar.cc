#include <gnuradio/mlnc/polar.h>

#include "binding.h"

namespace gr::mlnc {
namespace {

Array<uint8_t> decode_paths(const py::array& evidence, const py::object& code, bool has_list) {
    const Array<int32_t> lengths(code.attr("lengths")), places(code.attr("places")),
        scrambling(code.attr("scrambling"));
    const Array<uint8_t> information(code.attr("information")), shortened(code.attr("shortened"));
    const size_t levels = lengths.size(), sent = scrambling.size();
    require(levels >= 1 && levels <= 24 && information.ndim() == 2 &&
                size_t(information.shape(0)) == levels && shortened.size() == information.size() &&
                size_t(places.size()) == levels * sent,
            "the code's tables differ in shape");
    const PolarLevels bound{levels,
                            sent,
                            lengths.data(),
                            size_t(information.shape(1)),
                            information.data(),
                            shortened.data(),
                            places.data(),
                            scrambling.data()};
    const bool is_tree = evidence.ndim() == 2;
    require(size_t(evidence.size()) == (is_tree ? sent << (levels + 1) : sent) &&
                (is_tree || (levels == 1 && has_list)),
            "the evidence does not fit the code");
    const auto llrs = is_tree ? Array<float>() : Array<float>(evidence);
    const auto tree = is_tree ? Array<uint8_t>(evidence) : Array<uint8_t>();
    size_t count = 0;
    for (size_t level = 0; level < levels; ++level) {
        const size_t length = bound.lengths[level];
        bool inside = length <= bound.stride;
        for (size_t k = 0; k < sent; ++k) inside &= size_t(bound.places[level * sent + k]) < length;
        require(inside, "a sent bit lies outside its mother code");
        bits_of(length);
        for (size_t k = 0; k < length; ++k) count += !!bound.information[level * bound.stride + k];
    }
    Array<uint8_t> bits({has_list ? kListSize : 1, count});
    uint8_t* out = bits.mutable_data();
    if (has_list) {
        const Unlocked unlocked(200 * count);
        polar_list_decode(bound, is_tree ? nullptr : llrs.data(), tree.data(), out);
    } else {
        polar_decode(bound, tree.data(), out);
    }
    return bits;
}

}  // namespace

void bind_polar(py::module_& module) {
    for (const bool has_list : {true, false}) {
        module.def(has_list ? "polar_list_decode" : "polar_decode",
                   [has_list](const py::array& evidence, const py::object& code) {
                       return decode_paths(evidence, code, has_list);
                   });
    }
}

}  // namespace gr::mlnc
