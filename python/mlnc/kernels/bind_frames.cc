#include <gnuradio/mlnc/frames.h>
#include <gnuradio/mlnc/scratch.h>

#include <algorithm>

#include "binding.h"

namespace gr::mlnc {
namespace {

// A `FrameBatch`, with the arrays that it points into kept alive.
class Batch {
public:
    Batch(const py::object& source, const py::object& batch, size_t count)
        : streams_(source),
          bank_(batch.attr("bank")),
          cfos_(batch.attr("cfos")),
          frequencies_(batch.attr("tone_frequencies")),
          inverted_(batch.attr("inverted")),
          amplitudes_(batch.attr("tone_amplitudes")),
          starts_({size(), streams_.rows.size()}),
          job_() {
        const Array<double> timings(batch.attr("timings"));
        const Array<int64_t> ends(batch.attr("ends"));
        const size_t width = size() ? timings.size() / size() : 0;
        require((width == 1 || width == streams_.rows.size()) && size_t(ends.size()) == size() &&
                    size_t(inverted_.size()) == size(),
                "each frame needs an end, a carrier, and a timing for one antenna or for each");
        const auto number = [&](const char* name) { return batch.attr(name).cast<double>(); };
        const double origin = number("origin"), lead = number("lead"), shift = number("shift");
        const double tone_origin = number("tone_origin") - origin, length = streams_.length;
        for (size_t frame = 0; frame < size(); ++frame) {
            const double* timing = timings.data() + frame * width;
            require(std::isfinite(*timing + origin + lead), "a start is out of range");
            const double end = std::clamp(ends.data()[frame] - origin, 0.0, length);
            const double first = std::clamp(std::floor(*timing) - lead - origin, 0.0, end);
            excerpts_.push_back({size_t(first), size_t(end), tone_origin, cfos_.data()[frame],
                                 inverted_.data()[frame]});
            for (size_t m = 0; m < starts_.stride; ++m) {
                starts_[frame][m] = timing[m % width] - (first + origin) - shift;
            }
        }
        job_ = filtering(streams_, bank_, starts_.array, number("step"), count, 0, frequencies_,
                         amplitudes_);
    }

    size_t size() const { return cfos_.size(); }
    size_t antennas() const { return job_.antennas; }

    // Calls task(frame, its symbols) for each frame, without the GIL. They are `kept` if asked.
    template <class Task>
    void run(const Output<Sample>* kept, const Task& task) const {
        const size_t operations = size() * (3000 + antennas() * job_.count * job_.taps / 8);
        const Unlocked unlocked(operations);
        for_each(size(), operations, threads(), [&](size_t frame) {
            Filtering job = job_;
            job.starts += frame * antennas();
            const Scratch scratch(kept ? 0 : antennas() * job.count);
            Sample* symbols = kept ? (*kept)[frame] : scratch.data();
            frame_symbols(job, excerpts_[frame], symbols);
            task(frame, symbols);
        });
    }

private:
    Streams streams_;
    Array<float> bank_;
    Array<double> cfos_, frequencies_;
    Array<bool> inverted_;
    Array<Sample> amplitudes_;
    Output<double> starts_;
    std::vector<Excerpt> excerpts_;
    Filtering job_;
};

Array<Sample> filter_frames(const py::object& source, const py::object& given, size_t count) {
    const Batch batch(source, given, count);
    Output<Sample> output({batch.size(), batch.antennas(), count});
    batch.run(&output, [](size_t, const Sample*) {});
    return output.array;
}

py::tuple read_headers(const py::object& source, const py::object& given,
                       const Array<float>& floors, float limiting, const Array<float>& slope_taps,
                       const Array<uint32_t>& codewords, const Array<uint8_t>& scrambling,
                       const Array<Sample>& preamble) {
    const Batch batch(source, given, kTrainingSymbols);
    const size_t frames = batch.size(), antennas = batch.antennas();
    const HeaderCoding coding = header_coding(codewords, scrambling, preamble);
    require(size_t(floors.size()) == antennas, "each antenna needs a noise floor");
    Output<int64_t> values({frames});
    Output<Sample> trainings({frames, kTrainingSymbols});
    Output<double> offsets({frames, antennas}), increments({frames});
    batch.run(nullptr, [&](size_t frame, const Sample* symbols) {
        std::vector<const Sample*> rows(antennas);
        for (size_t m = 0; m < antennas; ++m) rows[m] = &symbols[m * kTrainingSymbols];
        Sample steps[kTrainingSymbols - 1];
        header_steps({rows.data(), antennas, coding.preamble, kPreambleSymbols}, floors.data(),
                     limiting, steps);
        *values[frame] = decode_header(std::end(steps) - kHeaderSteps, coding, trainings[frame]);
        *increments[frame] =
            training_offsets({rows.data(), antennas, trainings[frame], kTrainingSymbols},
                             slope_taps.data(), slope_taps.size(), offsets[frame]);
    });
    return py::make_tuple(values.array, trainings.array, offsets.array, increments.array);
}

py::tuple gram_frames(const py::object& source, const py::object& given,
                      const Array<Sample>& trainings, size_t blocks, size_t block_len,
                      const Array<float>& floors, double distortion, double payload_power) {
    require(block_len >= 1 && blocks >= 1 && block_len <= kMaxBlockLen && blocks < 1 << 24,
            "the payload's size is out of range");
    const Batch batch(source, given, kTrainingSymbols + blocks * block_len);
    const size_t frames = batch.size(), antennas = batch.antennas();
    require(size_t(trainings.size()) == frames * kTrainingSymbols, "each frame needs its training");
    require(size_t(floors.size()) == antennas, "each antenna needs a noise floor");
    Output<float> terms({frames, block_len * block_len, blocks}), scales({frames, antennas, 1});
    Output<int64_t> counts({frames});
    Output<double> noise_vars({frames}), powers({frames});
    Output<double> snrs({frames, antennas}), noises({frames, antennas}), extremes({frames, 4});
    Output<Sample> heard({frames, antennas, kTrainingSymbols + blocks * block_len});
    batch.run(&heard, [&](size_t frame, const Sample* symbols) {
        std::vector<double> later(antennas);
        const Equivalent found =
            weighted_gram(symbols, antennas, kTrainingSymbols + blocks * block_len,
                          trainings.data() + frame * kTrainingSymbols, block_len, snrs[frame],
                          noises[frame], scales[frame], later.data(), terms[frame]);
        double *extreme = extremes[frame], &weakest = extreme[3] = INFINITY;
        std::fill_n(extreme, 3, -INFINITY);
        for (size_t m = 0; m < antennas; ++m) {
            const double snr = snrs[frame][m], noise = noises[frame][m], level = later[m] / noise;
            extreme[0] = std::max(extreme[0], noise * (1 - distortion * snr) / floors.data()[m]);
            const double rise = level / (1 + payload_power * std::max(snr, 0.0));
            extreme[1] = std::max(extreme[1], rise * (snr < 1));
            extreme[2] = std::max(extreme[2], level), weakest = std::min(weakest, snr);
        }
        *counts[frame] = found.antennas;
        *noise_vars[frame] = found.noise_var, *powers[frame] = found.power;
    });
    return py::make_tuple(heard.array, terms.array, extremes.array,
                          py::make_tuple(scales.array, counts.array, noise_vars.array, powers.array,
                                         snrs.array, noises.array));
}

Array<double> find_residual_peaks(const Array<float>& terms, const Array<int32_t>& labels,
                                  const Array<double>& directions, size_t window) {
    require(terms.ndim() == 3 && directions.ndim() == 2 && directions.shape(1) == terms.shape(1) &&
                labels.size() == terms.shape(0) * terms.shape(2) && terms.size() > 0 && window > 0,
            "the terms must be (frames, K², blocks), with a label for each block");
    const size_t frames = terms.shape(0), count = terms.shape(1), blocks = terms.shape(2);
    const size_t block_len = size_t(std::sqrt(count)),
                 choices = size_t{1} << bits_of(directions.shape(0));
    Output<double> peaks({frames, 2});
    for (size_t frame = 0; frame < frames; ++frame) {
        residual_peaks(terms.data() + frame * count * blocks, block_len, blocks,
                       labels.data() + frame * blocks, directions.data(), choices, window,
                       peaks[frame]);
    }
    return peaks.array;
}

}  // namespace

void bind_frames(py::module_& module) {
    module.def("filter_frames", &filter_frames);
    module.def("read_headers", &read_headers);
    module.def("gram_frames", &gram_frames);
    module.def("residual_peaks", &find_residual_peaks);
}

}  // namespace gr::mlnc
