#include <gnuradio/mlnc/copy.h>
#include <gnuradio/mlnc/frames.h>
#include <gnuradio/mlnc/scratch.h>
#include <gnuradio/mlnc/synchronise.h>

#include <algorithm>
#include <cmath>

namespace gr::mlnc {
namespace {

constexpr double kWorseMatch = 0.6;

std::vector<const Sample*> rows_of(const Sample* symbols, size_t rows, size_t length) {
    std::vector<const Sample*> starts(rows);
    for (size_t row = 0; row < rows; ++row) starts[row] = symbols + row * length;
    return starts;
}

}  // namespace

void frame_symbols(Filtering job, const Excerpt& excerpt, Sample* symbols) {
    std::vector<const Sample*> streams(job.streams, job.streams + job.antennas);
    for (const Sample*& stream : streams) stream += excerpt.first;
    std::vector<Sample> amplitudes(job.tone_amplitudes,
                                   job.tone_amplitudes + job.tones * job.antennas);
    for (size_t tone = 0; tone < job.tones; ++tone) {
        const double elapsed = excerpt.first - excerpt.tone_origin;
        const Sample turn(std::polar(1.0, job.tone_frequencies[tone] * elapsed));
        for (size_t m = 0; m < job.antennas; ++m) amplitudes[tone * job.antennas + m] *= turn;
    }
    job.streams = streams.data(), job.length = excerpt.end - excerpt.first;
    job.tone_amplitudes = amplitudes.data(), job.cfo = excerpt.cfo;
    filter_at(job, symbols);
    for (size_t at = 0; excerpt.inverted && at < job.antennas * job.count; ++at) {
        symbols[at] = std::conj(symbols[at]);
    }
}

void header_steps(const Training& preamble, const float* floors, float limiting, Sample* steps) {
    const size_t antennas = preamble.antennas;
    std::vector<double> matches(antennas);
    training_matches(preamble, matches.data());
    const double least = *std::max_element(matches.begin(), matches.end()) - kWorseMatch;
    std::vector<float> kept(floors, floors + antennas);
    for (size_t m = 0; m < antennas; ++m) {
        if (matches[m] < least) kept[m] = INFINITY;
    }
    summed_steps(preamble.streams, kept.data(), antennas, kTrainingSymbols, limiting, steps);
}

Equivalent weighted_gram(const Sample* symbols, size_t antennas, size_t length,
                         const Sample* training, size_t block_len, double* snr, double* noise,
                         float* scales, double* payload_powers, float* terms) {
    const size_t count = length - kTrainingSymbols;
    const Equivalent equivalent = training_weights(
        {rows_of(symbols, antennas, length).data(), antennas, training, kTrainingSymbols}, snr,
        noise, scales);
    const Scratch scaled(antennas * count);
    for (size_t m = 0; m < antennas; ++m) {
        const Sample* payload = symbols + m * length + kTrainingSymbols;
        payload_powers[m] =
            scale_samples(payload, count, scales[m], scaled.data() + m * count) / count;
    }
    gram_of_streams(rows_of(scaled.data(), antennas, count).data(), antennas, count / block_len,
                    block_len, terms);
    return equivalent;
}

void residual_peaks(const float* terms, size_t block_len, size_t blocks, const int32_t* labels,
                    const double* directions, size_t direction_count, size_t window,
                    double* peaks) {
    const size_t count = block_len * block_len;
    window = std::min(window, blocks);
    std::vector<double> sums(blocks + 1);
    for (size_t block = 0; block < blocks; ++block) {
        const double* weights = directions + count * (labels[block] & (direction_count - 1));
        double residual = 0;
        for (size_t k = 0; k < count; ++k) {
            residual += ((k < block_len) - weights[k]) * terms[k * blocks + block];
        }
        sums[block + 1] = sums[block] + residual;
    }
    const double last = sums[blocks] - sums[blocks - window];
    double highest = last;
    for (size_t end = window; end < blocks; ++end) {
        highest = std::max(highest, sums[end] - sums[end - window]);
    }
    peaks[0] = highest / window, peaks[1] = last / window;
}

}  // namespace gr::mlnc
