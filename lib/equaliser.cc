#include <gnuradio/mlnc/equaliser.h>

#include <algorithm>
#include <array>
#include <memory>
#include <numeric>
#include <vector>

namespace gr::mlnc {
namespace {

constexpr size_t kCount = kTrainingSymbols, kEarly = 4, kLate = 9;
using Known = std::array<Precise, kCount>;

void fill_wave(double increment, size_t count, Precise* wave) {
    const Precise turn = std::polar(1.0, increment);
    Precise phasor = 1;
    for (size_t at = 0; at < count; ++at, phasor *= turn) wave[at] = phasor;
}

Known turned(const Sample* training, double increment) {
    Known known;
    fill_wave(increment, kCount, known.data());
    for (size_t k = 0; k < kCount; ++k) known[k] *= Precise(training[k]);
    return known;
}

Precise match(const Precise* heard, const Known& known, size_t first, size_t end) {
    Precise sum;
    for (size_t k = first; k < end; ++k) sum += heard[k] * std::conj(known[k]);
    return sum;
}

bool has_leakage(const Precise* heard, const Known& known) {
    const Precise gain = match(heard, known, 0, kCount) / double{kCount};
    Precise sum;
    double energy = 0;
    for (size_t k = 0; k < kCount; ++k) {
        const Precise rest = heard[k] - gain * known[k];
        sum += rest, energy += std::norm(rest);
    }
    return std::norm(sum) > 6 * energy;
}

}  // namespace

double equalise(const Equalising& job, Sample* output, double* energies) {
    const size_t count = 2 + job.taps * job.beams.count, length = job.length;
    const std::unique_ptr<double[]> parts(new double[2 * (count + 1) * length]);
    Precise *values = reinterpret_cast<Precise*>(parts.get()), *fit = values + count * length;
    delayed_rows(job.beams, job.firsts, job.taps, job.step, length, 2, values);
    fill_wave(job.dc_increment, length, values);
    std::fill_n(values + length, length, 1);
    const Rows rows{values, count, length};
    std::vector<Precise> factor(count * count);
    gram_factor(rows, kCount, factor.data());
    const Known known = turned(job.training, 0);
    double error = regress(rows, factor.data(), known.data(), kCount, fit);
    const Precise step =
        match(fit, known, kCount / 2, kCount) * std::conj(match(fit, known, 0, kCount / 2));
    const double increment = std::arg(step) / (kCount / 2), drift = increment * kCount;
    const bool leaks = has_leakage(values + 2 * length, known);
    if (leaks) {
        fill_wave(increment, length, values + length);
        gram_factor(rows, kCount, factor.data());
    }
    if (leaks || drift * drift / 12 > error / 10) {
        error = regress(rows, factor.data(), turned(job.training, increment).data(), kCount, fit);
    }
    std::copy_n(fit, length, output);
    echo_energies(job.beams, job.firsts[0], job.step, job.training, increment, energies);
    return error;
}

void echo_energies(const Rows& streams, int64_t first, size_t step, const Sample* training,
                   double increment, double* energies) {
    constexpr size_t kColumns = kCount - kEarly, kDelays = kEarly + 1 + kLate;
    std::array<Precise, kLate + kCount> padded{};
    std::copy_n(turned(training, increment).begin(), kCount, padded.begin() + kLate);
    int64_t firsts[kDelays];
    std::iota(firsts, firsts + kDelays, 0);
    std::vector<Precise> echoes(kDelays * kColumns), heard(streams.count * kColumns);
    delayed_rows({padded.data(), 1, padded.size()}, firsts, kDelays, 1, kColumns, 0, echoes.data());
    delayed_rows(streams, &first, 1, step, kColumns, 0, heard.data());
    explained_energies({echoes.data(), kDelays, kColumns}, {heard.data(), streams.count, kColumns},
                       energies);
}

}  // namespace gr::mlnc
