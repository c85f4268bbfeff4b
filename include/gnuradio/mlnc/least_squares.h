// Least squares on a few rows, in double precision. kernels/twins/least_squares.py defines it.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>

namespace gr::mlnc {

using Precise = std::complex<double>;

// Each of the `count` rows has `length` values.
struct Rows {
    const Precise* values;
    size_t count, length;
};

// Writes the lower triangle L (count, count), with L·Lᴴ the Gram matrix of the first `columns`.
void gram_factor(const Rows& rows, size_t columns, Precise* factor);

// Writes the parts (count) of `target` (columns) along the rows, once those are made orthonormal.
void components(const Rows& rows, const Precise* factor, const Precise* target, size_t columns,
                Precise* parts);

// Fits `target` by the best number of the first rows. Writes (length), and returns the error.
double regress(const Rows& rows, const Precise* factor, const Precise* target, size_t columns,
               Precise* output);

// Writes `spare` rows of zeros; then from each of `firsts`, `length` of each stream's values.
void delayed_rows(const Rows& streams, const int64_t* firsts, size_t delays, size_t step,
                  size_t length, size_t spare, Precise* rows);

// Writes (targets, 2): the energy of each that the rows explain, and the rest.
void explained_energies(const Rows& rows, const Rows& targets, double* energies);

}  // namespace gr::mlnc
