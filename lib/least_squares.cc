#include <gnuradio/mlnc/least_squares.h>

#include <algorithm>
#include <cmath>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "least_squares.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlnc::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr double kRidge = 1e-7;

// Σ a·conj(b).
HWY_INLINE Precise correlate(const Precise* a, const Precise* b, size_t count) {
    double real = 0, imag = 0;
    size_t at = 0;
#if HWY_TARGET != HWY_SCALAR && HWY_HAVE_FLOAT64
    const hn::ScalableTag<double> d;
    const size_t step = hn::Lanes(d) / 2;
    const auto load = [&](const Precise* values) HWY_ATTR {
        return hn::LoadU(d, reinterpret_cast<const double*>(values));
    };
    auto same = hn::Zero(d), crossed = same, same_later = same, crossed_later = same;
    for (; at + 2 * step <= count; at += 2 * step) {
        const auto x = load(a + at), y = load(b + at);
        const auto u = load(a + at + step), v = load(b + at + step);
        same = hn::MulAdd(x, y, same), crossed = hn::MulAdd(x, hn::Shuffle01(y), crossed);
        same_later = hn::MulAdd(u, v, same_later);
        crossed_later = hn::MulAdd(u, hn::Shuffle01(v), crossed_later);
    }
    crossed = hn::Add(crossed, crossed_later);
    real = hn::GetLane(hn::SumOfLanes(d, hn::Add(same, same_later)));
    imag = hn::GetLane(hn::SumOfLanes(d, hn::OddEven(crossed, hn::Neg(crossed))));
#endif
    for (; at < count; ++at) {
        real += a[at].real() * b[at].real() + a[at].imag() * b[at].imag();
        imag += a[at].imag() * b[at].real() - a[at].real() * b[at].imag();
    }
    return {real, imag};
}

// target += conj(weight)·row, without std::complex's checks for NaN.
HWY_INLINE void add_row(Precise weight, const Precise* row, size_t count, Precise* target) {
    const double c = weight.real(), s = -weight.imag();
    const double* from = reinterpret_cast<const double*>(row);
    double* to = reinterpret_cast<double*>(target);
    for (size_t at = 0; at < 2 * count; at += 2) {
        const double real = from[at], imag = from[at + 1];
        to[at] += c * real - s * imag, to[at + 1] += c * imag + s * real;
    }
}

void factor_kernel(const Rows& rows, size_t columns, Precise* factor) {
    const size_t count = rows.count;
    std::fill(factor, factor + count * count, Precise());
    for (size_t i = 0; i < count; ++i) {
        const Precise* row = rows.values + i * rows.length;
        Precise* lower = factor + i * count;
        for (size_t j = 0; j < i; ++j) {
            const Precise gram = correlate(row, rows.values + j * rows.length, columns);
            lower[j] =
                (gram - correlate(lower, factor + j * count, j)) / factor[j * count + j].real();
        }
        const double energy = correlate(row, row, columns).real();
        const double rest = std::max(energy - correlate(lower, lower, i).real(), 0.0);
        lower[i] = std::sqrt(rest + kRidge * energy + 1e-36);
    }
}

void components_kernel(const Rows& rows, const Precise* factor, const Precise* target,
                       size_t columns, Precise* parts) {
    // These are the conjugates of L⁻¹·(rows·conj(target)).
    for (size_t i = 0; i < rows.count; ++i) {
        const Precise* lower = factor + i * rows.count;
        const Precise cross = correlate(target, rows.values + i * rows.length, columns);
        parts[i] = (cross - correlate(parts, lower, i)) / lower[i].real();
    }
}

double regress_kernel(const Rows& rows, const Precise* factor, const Precise* target,
                      size_t columns, Precise* output) {
    std::vector<Precise> parts(rows.count);
    components_kernel(rows, factor, target, columns, parts.data());
    const double energy = correlate(target, target, columns).real();
    double rest = energy, least = INFINITY;
    size_t order = 1;
    for (size_t used = 1; used <= rows.count; ++used) {
        rest -= std::norm(parts[used - 1]);
        const double spare = 1 - double(used) / columns;
        const double error = std::max(rest, kRidge * energy) / (columns * spare * spare);
        if (error < least) least = error, order = used;
    }
    std::fill(output, output + rows.length, Precise());
    for (size_t i = order; i-- > 0;) {
        const Precise* lower = factor + i * rows.count;
        const Precise weight = std::conj(parts[i]) / lower[i].real();
        add_row(-weight, lower, i, parts.data());
        add_row(weight, rows.values + i * rows.length, rows.length, output);
    }
    return least;
}

}  // namespace gr::mlnc::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlnc {

HWY_EXPORT(factor_kernel);
HWY_EXPORT(components_kernel);
HWY_EXPORT(regress_kernel);

void gram_factor(const Rows& rows, size_t columns, Precise* factor) {
    HWY_DYNAMIC_DISPATCH(factor_kernel)(rows, columns, factor);
}

void components(const Rows& rows, const Precise* factor, const Precise* target, size_t columns,
                Precise* parts) {
    HWY_DYNAMIC_DISPATCH(components_kernel)(rows, factor, target, columns, parts);
}

void delayed_rows(const Rows& streams, const int64_t* firsts, size_t delays, size_t step,
                  size_t length, size_t spare, Precise* rows) {
    rows = std::fill_n(rows, spare * length, Precise());
    for (size_t delay = 0; delay < delays; ++delay) {
        for (size_t stream = 0; stream < streams.count; ++stream) {
            const Precise* values = streams.values + stream * streams.length + firsts[delay];
            for (size_t at = 0; at < length; ++at) *rows++ = values[step * at];
        }
    }
}

void explained_energies(const Rows& rows, const Rows& targets, double* energies) {
    std::vector<Precise> factor(rows.count * rows.count), parts(rows.count);
    gram_factor(rows, targets.length, factor.data());
    for (size_t index = 0; index < targets.count; ++index, energies += 2) {
        const Precise* target = targets.values + index * targets.length;
        components(rows, factor.data(), target, targets.length, parts.data());
        double explained = 0, total = 0;
        for (const Precise part : parts) explained += std::norm(part);
        for (size_t at = 0; at < targets.length; ++at) total += std::norm(target[at]);
        energies[0] = explained, energies[1] = total - explained;
    }
}

double regress(const Rows& rows, const Precise* factor, const Precise* target, size_t columns,
               Precise* output) {
    return HWY_DYNAMIC_DISPATCH(regress_kernel)(rows, factor, target, columns, output);
}

}  // namespace gr::mlnc
#endif
