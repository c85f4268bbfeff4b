// What the parts of the binding share. Each part checks every shape that its kernels rely on.
#pragma once

#include <gnuradio/mlnc/filter.h>
#include <gnuradio/mlnc/header.h>
#include <gnuradio/mlnc/parallel.h>
#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <cmath>
#include <optional>
#include <vector>

namespace gr::mlnc {
namespace py = pybind11;

template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

inline void require(bool condition, const char* message) {
    if (!condition) throw py::value_error(message);
}

inline unsigned bits_of(size_t count) {
    unsigned bits = 0;
    while (size_t{1} << bits < count) ++bits;
    require(size_t{1} << bits == count, "a table's size must be a power of two");
    return bits;
}

// Releases the GIL, unless the job is so short that getting it back could take longer.
class Unlocked {
public:
    explicit Unlocked(size_t operations) {
        if (operations > kShortJob) release_.emplace();
    }

private:
    // About 20 µs.
    static constexpr size_t kShortJob = 50000;
    std::optional<py::gil_scoped_release> release_;
};

// One run of samples for each antenna, from a 2-D array or a list. Contiguous runs are not copied.
class Streams {
public:
    explicit Streams(const py::object& source) {
        if (py::isinstance<py::array_t<Sample>>(source)) {
            const auto matrix = py::reinterpret_borrow<py::array_t<Sample>>(source);
            if (matrix.ndim() == 2 && matrix.strides(1) == sizeof(Sample) && matrix.size() > 0) {
                length = matrix.shape(1);
                for (py::ssize_t row = 0; row < matrix.shape(0); ++row) {
                    rows.push_back(matrix.data(row, 0));
                }
                return;
            }
        }
        for (const py::handle item : source) {
            const auto& row = owners_.emplace_back(py::reinterpret_borrow<py::object>(item));
            if (rows.empty()) length = row.size();
            require(row.ndim() == 1 && size_t(row.size()) == length, "streams differ in length");
            rows.push_back(row.data());
        }
        require(!rows.empty(), "there must be at least one stream");
    }

    std::vector<const Sample*> rows;
    size_t length = 0;

private:
    std::vector<Array<Sample>> owners_;
};

// A new array, whose parts along the first axis may be written without the GIL.
template <class T>
struct Output {
    explicit Output(std::initializer_list<size_t> shape)
        : array(std::vector<size_t>(shape)),
          data(array.mutable_data()),
          stride(array.size() / std::max<size_t>(*shape.begin(), 1)) {}

    T* operator[](size_t index) const { return data + index * stride; }

    Array<T> array;
    T* data;
    size_t stride;
};

// How many threads a kernel may use.
size_t threads();

// `starts` has one place for each antenna, or several such rows.
Filtering filtering(const Streams& streams, const Array<float>& bank, const Array<double>& starts,
                    double step, size_t count, double cfo, const Array<double>& tone_frequencies,
                    const Array<Sample>& tone_amplitudes);

HeaderCoding header_coding(const Array<uint32_t>& codewords, const Array<uint8_t>& scrambling,
                           const Array<Sample>& preamble);

void bind_frames(py::module_& module);
void bind_detection(py::module_& module);
void bind_least_squares(py::module_& module);
void bind_link(py::module_& module);
void bind_long_blocks(py::module_& module);
void bind_polar(py::module_& module);

}  // namespace gr::mlnc
