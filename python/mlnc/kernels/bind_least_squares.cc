#include <gnuradio/mlnc/equaliser.h>

#include "binding.h"

namespace gr::mlnc {
namespace {

Rows rows_of(const Array<Precise>& rows, size_t columns) {
    require(rows.ndim() == 2 && rows.shape(0) > 0 && columns <= size_t(rows.shape(1)),
            "the rows must be a matrix with that many columns");
    return {rows.data(), size_t(rows.shape(0)), size_t(rows.shape(1))};
}

void check_delays(const Array<int64_t>& firsts, size_t step, size_t count, size_t length) {
    require(count > 0 && count <= length && step <= length, "the sizes are out of range");
    for (const int64_t* first = firsts.data(); first < firsts.data() + firsts.size(); ++first) {
        require(*first >= 0 && *first + step * (count - 1) < length,
                "a row lies outside the streams");
    }
}

Array<Precise> delay_rows(const Array<Precise>& streams, const Array<int64_t>& firsts, size_t step,
                          size_t count, uint8_t spare) {
    const Rows source = rows_of(streams, 0);
    check_delays(firsts, step, count, source.length);
    Output<Precise> rows({spare + firsts.size() * source.count, count});
    delayed_rows(source, firsts.data(), firsts.size(), step, count, spare, rows.data);
    return rows.array;
}

Array<Precise> factor_rows(const Array<Precise>& given, size_t columns) {
    const Rows rows = rows_of(given, columns);
    Output<Precise> factor({rows.count, rows.count});
    {
        const Unlocked unlocked(rows.count * rows.count * columns / 4);
        gram_factor(rows, columns, factor.data);
    }
    return factor.array;
}

Array<double> split_echoes(const Array<Precise>& streams, const Array<Sample>& training) {
    const Rows heard = rows_of(streams, kTrainingSymbols);
    require(training.size() == kTrainingSymbols, "the training has 92 symbols");
    Output<double> energies({heard.count, 2});
    echo_energies(heard, 0, 1, training.data(), 0, energies.data);
    return energies.array;
}

py::tuple equalise_frames(const Array<Precise>& beams, const Array<int64_t>& firsts, size_t step,
                          size_t length, const Array<double>& dc_increments,
                          const Array<Sample>& trainings) {
    const size_t frames = dc_increments.size();
    require(beams.ndim() == 3 && size_t(beams.shape(0)) == frames && beams.shape(1) > 0 &&
                size_t(trainings.size()) == frames * kTrainingSymbols,
            "each frame needs its beams, a DC offset's increment and its training");
    const size_t count = beams.shape(1), columns = beams.shape(2);
    require(length >= kTrainingSymbols && firsts.size() > 0 &&
                2 + firsts.size() * count < kTrainingSymbols,
            "the filter must have fewer weights than the training has symbols");
    check_delays(firsts, step, length, columns);
    Output<Sample> outputs({frames, length});
    Output<double> errors({frames}), energies({frames, count, 2});
    {
        const size_t operations = frames * (60000 + 50 * length);
        const Unlocked unlocked(operations);
        for_each(frames, operations, threads(), [&](size_t frame) {
            const Equalising job{{beams.data() + frame * count * columns, count, columns},
                                 firsts.data(),
                                 size_t(firsts.size()),
                                 step,
                                 length,
                                 dc_increments.data()[frame],
                                 trainings.data() + frame * kTrainingSymbols};
            *errors[frame] = equalise(job, outputs[frame], energies[frame]);
        });
    }
    return py::make_tuple(outputs.array, errors.array, energies.array);
}

py::tuple fit_target(const Array<Precise>& given, const Array<Precise>& factor,
                     const Array<Precise>& target) {
    const Rows rows = rows_of(given, target.size());
    require(size_t(factor.size()) == rows.count * rows.count && rows.count < size_t(target.size()),
            "the factor must be the rows', and the target longer than they are many");
    Output<Precise> output({rows.length});
    const double error = regress(rows, factor.data(), target.data(), target.size(), output.data);
    return py::make_tuple(output.array, error);
}

}  // namespace

void bind_least_squares(py::module_& module) {
    module.def("delayed_rows", &delay_rows);
    module.def("gram_factor", &factor_rows);
    module.def("echo_energies", &split_echoes);
    module.def("equalise_frames", &equalise_frames);
    module.def("regress", &fit_target);
}

}  // namespace gr::mlnc
