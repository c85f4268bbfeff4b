#include <gnuradio/mlnc/copy.h>
#include <gnuradio/mlnc/filter.h>
#include <gnuradio/mlnc/header.h>
#include <gnuradio/mlnc/preamble.h>
#include <gnuradio/mlnc/synchronise.h>
#include <gnuradio/mlnc/training.h>
#include <gnuradio/mlnc/viterbi.h>

#include <algorithm>
#include <atomic>
#include <cmath>

#include "binding.h"

namespace gr::mlnc {

Filtering filtering(const Streams& streams, const Array<float>& bank, const Array<double>& starts,
                    double step, size_t count, double cfo, const Array<double>& tone_frequencies,
                    const Array<Sample>& tone_amplitudes) {
    // Places are held with 31 whole bits, and one run of samples serves all antennas.
    constexpr double kFarthestPlace = 1 << 30, kWidestSpread = 1 << 20, kShortestStep = 1e-3;
    const size_t antennas = streams.rows.size();
    require(bank.ndim() == 3 && bank.shape(2) == 2 && bank.shape(1) > 0 &&
                bank.shape(1) % kTapMultiple == 0,
            "the bank must be (phases, a multiple of 8 taps, 2)");
    require(size_t(tone_amplitudes.size()) == antennas * tone_frequencies.size(),
            "each tone needs an amplitude for each antenna");
    require(step >= kShortestStep && step <= kWidestSpread && step * count < kFarthestPlace / 2,
            "the step is out of range");
    for (size_t at = 0; at < size_t(starts.size()); ++at) {
        const double start = starts.data()[at], first = starts.data()[at - at % antennas];
        require(std::abs(start) < kFarthestPlace && std::abs(start - first) < kWidestSpread,
                "a start is out of range");
    }
    return {streams.rows.data(),
            antennas,
            streams.length,
            tone_frequencies.data(),
            tone_amplitudes.data(),
            size_t(tone_frequencies.size()),
            cfo,
            bank.data(),
            bits_of(bank.shape(0)),
            size_t(bank.shape(1)),
            starts.data(),
            step,
            count};
}

HeaderCoding header_coding(const Array<uint32_t>& codewords, const Array<uint8_t>& scrambling,
                           const Array<Sample>& preamble) {
    require(codewords.size() == 1 << kDataBits && scrambling.size() == 2 * kHeaderSteps &&
                preamble.size() == kPreambleSymbols,
            "the header's tables have the wrong size");
    return {codewords.data(), scrambling.data(), preamble.data()};
}

namespace {

void filter_some(Filtering job, size_t first, size_t end, Sample* output) {
    std::vector<Sample> amplitudes;
    for (size_t tone = 0; tone < job.tones; ++tone) {
        const Sample* row = job.tone_amplitudes + tone * job.antennas;
        amplitudes.insert(amplitudes.end(), row + first, row + end);
    }
    job.streams += first, job.starts += first, job.antennas = end - first;
    job.tone_amplitudes = amplitudes.data();
    filter_at(job, output + first * (job.count + job.gap));
}

void filter_all(const Filtering& job, Sample* output) {
    const size_t antennas = job.antennas;
    const size_t operations = antennas * job.count * job.taps / kTapMultiple;
    const Unlocked unlocked(operations);
    // Each part makes its own table of phasors, so there are no more than may run at once.
    const size_t parts = std::min(antennas, threads_for(operations, threads()));
    for_each(parts, operations, parts, [&](size_t part) {
        filter_some(job, part * antennas / parts, (part + 1) * antennas / parts, output);
    });
}

Array<Sample> filter_streams(const py::object& source, const Array<float>& bank,
                             const Array<double>& starts, double step, size_t count, double cfo,
                             const Array<double>& tone_frequencies,
                             const Array<Sample>& tone_amplitudes) {
    const Streams streams(source);
    const size_t antennas = streams.rows.size();
    require(size_t(starts.size()) == antennas, "each antenna needs a start");
    const Filtering job =
        filtering(streams, bank, starts, step, count, cfo, tone_frequencies, tone_amplitudes);
    Array<Sample> output({antennas, count});
    filter_all(job, output.mutable_data());
    return output;
}

void filter_streams_into(const py::object& source, const Array<float>& bank,
                         const Array<double>& starts, double step, double cfo,
                         const Array<double>& tone_frequencies,
                         const Array<Sample>& tone_amplitudes, double phase,
                         py::array_t<Sample> target) {
    constexpr py::ssize_t kSize = sizeof(Sample);
    const Streams streams(source);
    const py::ssize_t antennas = streams.rows.size();
    require(starts.size() == antennas, "each antenna needs a start");
    require(target.ndim() == 2 && target.shape(0) == antennas, "each antenna needs a row");
    const py::ssize_t count = target.shape(1);
    if (count == 0) return;
    const py::ssize_t stride = antennas > 1 ? target.strides(0) : count * kSize;
    require((count == 1 || target.strides(1) == kSize) && stride >= count * kSize &&
                stride % kSize == 0,
            "the target's rows must be contiguous, and in order");
    Filtering job =
        filtering(streams, bank, starts, step, count, cfo, tone_frequencies, tone_amplitudes);
    job.phase = phase, job.gap = stride / kSize - count;
    filter_all(job, target.mutable_data());
}

Array<Sample> scale_streams(const py::object& source, const Array<float>& scales) {
    const Streams streams(source);
    require(size_t(scales.size()) == streams.rows.size(), "each antenna needs a scale");
    Array<Sample> output({streams.rows.size(), streams.length});
    for (size_t row = 0; row < streams.rows.size(); ++row) {
        scale_samples(streams.rows[row], streams.length, scales.data()[row],
                      output.mutable_data() + row * streams.length);
    }
    return output;
}

// Rows of a matrix whose columns are contiguous, as a stream of vectors is.
std::optional<py::array_t<Sample>> as_vectors(const py::object& source) {
    if (!py::isinstance<py::array_t<Sample>>(source)) return {};
    const auto matrix = py::reinterpret_borrow<py::array_t<Sample>>(source);
    if (matrix.ndim() != 2 || matrix.size() == 0 || matrix.strides(0) != sizeof(Sample) ||
        matrix.strides(1) != py::ssize_t(matrix.shape(0) * sizeof(Sample))) {
        return {};
    }
    return matrix;
}

size_t copy_streams(const py::object& source, float limit, py::array_t<Sample> target) {
    // The vectors in each thread's turn.
    constexpr size_t kColumns = 2048;
    const auto vectors = as_vectors(source);
    std::optional<Streams> streams;
    if (!vectors) streams.emplace(source);
    const size_t rows = vectors ? vectors->shape(0) : streams->rows.size();
    const size_t length = vectors ? vectors->shape(1) : streams->length;
    require(target.ndim() == 2 && size_t(target.shape(0)) == rows &&
                size_t(target.shape(1)) == length &&
                (length < 2 || target.strides(1) == sizeof(Sample)) &&
                target.strides(0) % sizeof(Sample) == 0,
            "the target must have the streams' shape, with contiguous rows");
    Sample* const first = target.mutable_data();
    const py::ssize_t stride = target.strides(0) / py::ssize_t{sizeof(Sample)};
    const Sample* const interleaved = vectors ? vectors->data() : nullptr;
    // 8 MB would have left the cache before they are read.
    const Bounded how{limit, rows * length >= 1 << 20};
    std::atomic<size_t> replaced = 0;
    const auto copy_row = [&](py::ssize_t row) {
        replaced += copy_bounded(streams->rows[row], length, how, first + row * stride);
    };
    const auto copy_columns = [&](size_t tile) {
        const size_t start = tile * kColumns, count = std::min(kColumns, length - start);
        replaced +=
            transpose_bounded(interleaved + start * rows, count, rows, how, first + start, stride);
    };
    const Unlocked unlocked(rows * length);
    if (interleaved) {
        for_each((length + kColumns - 1) / kColumns, rows * length, threads(), copy_columns);
    } else {
        for_each(rows, rows * length, threads(), copy_row);
    }
    return replaced;
}

py::tuple as_tuple(const Peak& peak) {
    return py::make_tuple(peak.index, peak.phase_increment, peak.inverted, peak.score);
}

py::list list_preambles(const py::object& source, const Array<float>& floors,
                        const Array<uint8_t>& steps, float limiting, float threshold) {
    const Streams streams(source);
    require(size_t(floors.size()) == streams.rows.size(), "each antenna needs a noise floor");
    require(steps.size() > 0, "the preamble is empty");
    // In parts that stay in the cache. Each also reads a preamble's length of the next.
    constexpr size_t kPart = 2048;
    const size_t antennas = streams.rows.size(), overlap = 2 * steps.size() + 2;
    std::vector<std::vector<Peak>> peaks(
        (streams.length + kPart - 1 - std::min(overlap, streams.length)) / kPart);
    {
        const size_t operations = (antennas + 4) * streams.length;
        const Unlocked unlocked(operations);
        for_each(peaks.size(), operations, threads(), [&](size_t part) {
            std::vector<const Sample*> rows = streams.rows;
            for (const Sample*& row : rows) row += part * kPart;
            const size_t length = std::min(kPart + overlap, streams.length - part * kPart);
            peaks[part] = find_preambles(rows.data(), floors.data(), antennas, length, steps.data(),
                                         steps.size(), limiting, threshold);
            for (Peak& peak : peaks[part]) peak.index += part * kPart;
        });
    }
    py::list found;
    for (const auto& some : peaks) {
        for (const Peak& peak : some) found.append(as_tuple(peak));
    }
    return found;
}

Array<float> survey_hops(const py::object& source, const Array<float>& floors, size_t hops,
                         size_t hop, size_t span) {
    const Streams streams(source);
    require(size_t(floors.size()) == streams.rows.size(), "each antenna needs a noise floor");
    require(hops > 0 && hops <= streams.length && hop <= streams.length && span < streams.length &&
                (hops - 1) * hop + span < streams.length,
            "the windows must lie inside the streams");
    Array<float> statistics({hops, size_t{3}});
    survey(streams.rows.data(), floors.data(), std::min(streams.rows.size(), kMostSurveyed), hops,
           hop, span, statistics.mutable_data());
    return statistics;
}

py::tuple find_best_match(const py::object& source, const Array<Sample>& preamble) {
    const Streams streams(source);
    require(preamble.size() == kPreambleSymbols && streams.length > 2 * kPreambleSymbols,
            "the preamble must have 32 symbols, and the streams over 64 samples");
    return as_tuple(
        best_match(streams.rows.data(), streams.rows.size(), streams.length, preamble.data()));
}

py::tuple test_coherence(const py::object& source, const Array<Sample>& preamble,
                         const py::tuple& given, bool decorrelate) {
    const Streams streams(source);
    const Peak peak{given[0].cast<double>(), given[1].cast<double>(), given[2].cast<bool>(), 0};
    require(preamble.size() == kPreambleSymbols && peak.index >= 0 &&
                peak.index + 0.5 + 2 * (kPreambleSymbols - 1) < streams.length,
            "the preamble must have 32 symbols, and lie inside the streams");
    return as_tuple(
        coherence(streams.rows.data(), streams.rows.size(), preamble.data(), peak, decorrelate));
}

Array<Sample> sum_steps(const py::object& source, const Array<float>& floors, float limiting) {
    const Streams streams(source);
    require(size_t(floors.size()) == streams.rows.size() && streams.length > 0,
            "each antenna needs a noise floor and a symbol");
    Array<Sample> steps(streams.length - 1);
    summed_steps(streams.rows.data(), floors.data(), streams.rows.size(), streams.length, limiting,
                 steps.mutable_data());
    return steps;
}

py::tuple decode_steps(const Array<Sample>& steps, const Array<uint32_t>& codewords,
                       const Array<uint8_t>& scrambling, const Array<Sample>& preamble) {
    require(size_t(steps.size()) >= kHeaderSteps, "the header has 60 steps");
    Array<Sample> training(kTrainingSymbols);
    const uint64_t value =
        decode_header(steps.data() + steps.size() - kHeaderSteps,
                      header_coding(codewords, scrambling, preamble), training.mutable_data());
    return py::make_tuple(value, training);
}

Training training_of(const Streams& streams, const Array<Sample>& known) {
    require(known.size() > 1 && streams.length >= size_t(known.size()),
            "each known symbol needs a received symbol");
    return {streams.rows.data(), streams.rows.size(), known.data(), size_t(known.size())};
}

py::tuple find_offsets(const py::object& source, const Array<Sample>& known,
                       const Array<float>& slope_taps) {
    const Streams streams(source);
    Array<double> timing_offsets(streams.rows.size());
    const double phase_increment =
        training_offsets(training_of(streams, known), slope_taps.data(), slope_taps.size(),
                         timing_offsets.mutable_data());
    return py::make_tuple(timing_offsets, phase_increment);
}

py::tuple find_weights(const py::object& source, const Array<Sample>& known) {
    const Streams streams(source);
    Array<double> snr(streams.rows.size()), noise(streams.rows.size());
    Array<float> scales({streams.rows.size(), size_t{1}});
    const Equivalent found = training_weights(training_of(streams, known), snr.mutable_data(),
                                              noise.mutable_data(), scales.mutable_data());
    return py::make_tuple(scales, found.antennas, found.noise_var, found.power, snr, noise);
}

Array<uint8_t> decode_codeword(const Array<float>& llrs, unsigned first_polynomial,
                               unsigned second_polynomial) {
    require(llrs.size() % 2 == 0 && size_t(llrs.size()) >= 2 * kTailBits,
            "a codeword has 2·(n + 6) LLRs");
    require((first_polynomial & second_polynomial & 65) == 65, "a polynomial lacks an end tap");
    Array<uint8_t> bits(llrs.size() / 2 - kTailBits);
    uint8_t* out = bits.mutable_data();
    {
        const Unlocked unlocked(16 * llrs.size());
        viterbi(llrs.data(), llrs.size() / 2 - kTailBits, first_polynomial, second_polynomial, out);
    }
    return bits;
}

}  // namespace

void bind_link(py::module_& module) {
    module.def("filter_at", &filter_streams);
    module.def("filter_into", &filter_streams_into, py::arg(), py::arg(), py::arg(), py::arg(),
               py::arg(), py::arg(), py::arg(), py::arg(), py::arg().noconvert());
    module.def("scale_rows", &scale_streams);
    module.def("copy_bounded", &copy_streams, py::arg(), py::arg(), py::arg().noconvert());
    module.def("find_preambles", &list_preambles);
    module.def("survey", &survey_hops);
    module.def("best_match", &find_best_match);
    module.def("coherence", &test_coherence);
    module.def("summed_steps", &sum_steps);
    module.def("decode_header", &decode_steps);
    module.def("training_offsets", &find_offsets);
    module.def("training_weights", &find_weights);
    module.def("viterbi", &decode_codeword);
}

}  // namespace gr::mlnc
