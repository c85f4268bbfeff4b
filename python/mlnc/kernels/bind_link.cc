#include <gnuradio/mlnc/filter.h>
#include <gnuradio/mlnc/header.h>
#include <gnuradio/mlnc/preamble.h>
#include <gnuradio/mlnc/synchronise.h>
#include <gnuradio/mlnc/training.h>
#include <gnuradio/mlnc/viterbi.h>

#include <algorithm>
#include <cmath>

#include "binding.h"

namespace gr::mlnc {
namespace {

// Places are held with 31 whole bits, and one run of samples serves all antennas.
constexpr double kFarthestPlace = 1 << 30, kWidestSpread = 1 << 20, kShortestStep = 1e-3;

Array<Sample> filter_streams(const py::object& source, const Array<float>& bank,
                             const Array<double>& starts, double step, size_t count, double cfo,
                             const Array<double>& tone_frequencies,
                             const Array<Sample>& tone_amplitudes) {
    const Streams streams(source);
    const size_t antennas = streams.rows.size();
    require(bank.ndim() == 3 && bank.shape(2) == 2 && bank.shape(1) > 0 &&
                bank.shape(1) % kTapMultiple == 0,
            "the bank must be (phases, a multiple of 8 taps, 2)");
    require(size_t(starts.size()) == antennas, "each antenna needs a start");
    require(size_t(tone_amplitudes.size()) == antennas * tone_frequencies.size(),
            "each tone needs an amplitude for each antenna");
    require(step >= kShortestStep && step <= kWidestSpread && step * count < kFarthestPlace / 2,
            "the step is out of range");
    for (size_t antenna = 0; antenna < antennas; ++antenna) {
        const double start = starts.data()[antenna];
        require(
            std::abs(start) < kFarthestPlace && std::abs(start - *starts.data()) < kWidestSpread,
            "a start is out of range");
    }
    const Filtering job{streams.rows.data(),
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
    Array<Sample> output({antennas, count});
    Sample* out = output.mutable_data();
    {
        const Unlocked unlocked(antennas * count * job.taps / kTapMultiple);
        filter_at(job, out);
    }
    return output;
}

Array<Sample> scale_streams(const py::object& source, const Array<float>& scales) {
    const Streams streams(source);
    require(size_t(scales.size()) == streams.rows.size(), "each antenna needs a scale");
    Array<Sample> output({streams.rows.size(), streams.length});
    Sample* out = output.mutable_data();
    for (size_t row = 0; row < streams.rows.size(); ++row) {
        const float scale = scales.data()[row];
        out = std::transform(streams.rows[row], streams.rows[row] + streams.length, out,
                             [scale](Sample sample) { return sample * scale; });
    }
    return output;
}

size_t copy_streams(const py::object& source, float limit, py::array_t<Sample> target) {
    const Streams streams(source);
    require(target.ndim() == 2 && size_t(target.shape(0)) == streams.rows.size() &&
                size_t(target.shape(1)) == streams.length &&
                (streams.length < 2 || target.strides(1) == sizeof(Sample)),
            "the target must have the streams' shape, with contiguous rows");
    char* first = reinterpret_cast<char*>(target.mutable_data());
    const py::ssize_t stride = target.strides(0);
    const Unlocked unlocked(streams.rows.size() * streams.length);
    size_t replaced = 0;
    for (size_t row = 0; row < streams.rows.size(); ++row) {
        auto* place = reinterpret_cast<Sample*>(first + py::ssize_t(row) * stride);
        replaced += copy_bounded(streams.rows[row], streams.length, limit, place);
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
    std::vector<Peak> peaks;
    {
        const Unlocked unlocked((streams.rows.size() + 4) * streams.length);
        peaks = find_preambles(streams.rows.data(), floors.data(), streams.rows.size(),
                               streams.length, steps.data(), steps.size(), limiting, threshold);
    }
    py::list found;
    for (const Peak& peak : peaks) found.append(as_tuple(peak));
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
    survey(streams.rows.data(), floors.data(), std::min(streams.rows.size(), kMostWhitened), hops,
           hop, span, statistics.mutable_data());
    return statistics;
}

py::tuple find_best_match(const py::object& source, const Array<Sample>& preamble) {
    const Streams streams(source);
    require(preamble.size() == kPreambleSymbols && streams.length > 2 * kPreambleSymbols,
            "the preamble must have 32 symbols, and the streams over 64 samples");
    return as_tuple(best_match(streams.rows.data(), std::min(streams.rows.size(), kMostWhitened),
                               streams.length, preamble.data()));
}

py::tuple test_coherence(const py::object& source, const Array<Sample>& preamble,
                         const py::tuple& given) {
    const Streams streams(source);
    const Peak peak{given[0].cast<double>(), given[1].cast<double>(), given[2].cast<bool>(), 0};
    require(preamble.size() == kPreambleSymbols && peak.index >= 0 &&
                peak.index + 0.5 + 2 * (kPreambleSymbols - 1) < streams.length,
            "the preamble must have 32 symbols, and lie inside the streams");
    return as_tuple(coherence(streams.rows.data(), streams.rows.size(), preamble.data(), peak));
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
    require(size_t(steps.size()) >= kHeaderSteps && codewords.size() == 1 << kDataBits &&
                scrambling.size() == 2 * kHeaderSteps && preamble.size() == kPreambleSymbols,
            "the steps or the header's tables have the wrong size");
    Array<Sample> training(kTrainingSymbols);
    const uint64_t value = decode_header(steps.data() + steps.size() - kHeaderSteps,
                                         {codewords.data(), scrambling.data(), preamble.data()},
                                         training.mutable_data());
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
