// A space-time equaliser that learns from a frame's training. kernels/twins/equaliser.py defines
// it.
#pragma once

#include <gnuradio/mlnc/header.h>
#include <gnuradio/mlnc/least_squares.h>

namespace gr::mlnc {

struct Equalising {
    Rows beams;
    // Each tap's first value in the beams, the one with no delay first; and the values a symbol.
    const int64_t* firsts;
    size_t taps, step;
    // Symbols in the frame.
    size_t length;
    double dc_increment;
    const Sample* training;
};

// Writes the output (length), and the beams' `echo_energies`. Returns the mean square error.
double equalise(const Equalising& job, Sample* output, double* energies);

// Writes (streams, 2): the energy that the training's echoes explain, and the rest. The symbols lie
// `step` apart from `first` on, and turn by `increment` radians each.
void echo_energies(const Rows& streams, int64_t first, size_t step, const Sample* training,
                   double increment, double* energies);

}  // namespace gr::mlnc
