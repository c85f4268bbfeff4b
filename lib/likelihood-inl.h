// Log-likelihoods of a point, one block to a vector lane. kernels/likelihood.py derives them.
//
// Each takes the point's row in `energies`, and vᴴGv/σ² and g/σ² for each lane.

// Highway includes this file once for each target, and flips the toggle between them.
#if defined(MLNC_LIKELIHOOD_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLNC_LIKELIHOOD_INL_H
#undef MLNC_LIKELIHOOD_INL_H
#else
#define MLNC_LIKELIHOOD_INL_H
#endif

#include <cmath>
#include <iterator>
#include <vector>

#include <hwy/highway.h>
#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlnc::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

template <class Real>
using Vector = hn::Vec<hn::ScalableTag<Real>>;

template <class Real>
HWY_INLINE Vector<Real> all(Real value) {
    return hn::Set(hn::ScalableTag<Real>(), value);
}

// ln x and 1/x for a positive, normal x. In float they use no division: ln is within 2e-7, and
// 1/x within 4e-4, which is enough for the small terms that it scales.
template <class Real>
HWY_INLINE Vector<Real> logarithm(Vector<Real> x) {
    const hn::ScalableTag<Real> d;
    if constexpr (sizeof(Real) == 8) {
        return hn::Log(d, x);
    } else {
        // Splits x into 2^exponent times a mantissa from √½ to √2.
        const hn::RebindToSigned<decltype(d)> di;
        const auto bits = hn::BitCast(di, x);
        const auto exponent = hn::ShiftRight<23>(hn::Sub(bits, hn::Set(di, 0x3f3504f3)));
        const auto u =
            hn::Sub(hn::BitCast(d, hn::Sub(bits, hn::ShiftLeft<23>(exponent))), all(1.0f));
        // A Chebyshev fit of ln(1 + u)/u on that range.
        constexpr float kFit[] = {-0.0989535074f, 0.161262479f, -0.172782061f, 0.199133479f,
                                  -0.24968907f,   0.33334606f,  -0.500003751f, 0.999999968f};
        auto sum = all(kFit[0]);
        for (size_t k = 1; k < std::size(kFit); ++k) sum = hn::MulAdd(sum, u, all(kFit[k]));
        return hn::MulAdd(hn::ConvertTo(d, exponent), all<float>(M_LN2), hn::Mul(sum, u));
    }
}

template <class Real>
HWY_INLINE Vector<Real> reciprocal(Vector<Real> x) {
    if constexpr (sizeof(Real) == 8) {
        return hn::Div(all<Real>(1), x);
    } else {
        return hn::ApproximateReciprocal(x);
    }
}

// Rayleigh fading with one gain for all blocks: a line in the projection for each energy.
template <class Real>
class FixedRayleigh {
public:
    FixedRayleigh(const std::vector<Real>& energies, double antennas, double snr) {
        for (const double energy : energies) {
            slopes_.push_back(snr * energy / (1 + snr * energy));
            penalties_.push_back(antennas * std::log1p(snr * energy));
        }
    }

    HWY_INLINE Vector<Real> operator()(size_t row, Vector<Real> projection, Vector<Real>) const {
        return hn::MulSub(projection, all(slopes_[row]), all(penalties_[row]));
    }

private:
    std::vector<Real> slopes_, penalties_;
};

template <class Real>
struct Rayleigh {
    const std::vector<Real>& energies;
    Real antennas;

    HWY_INLINE Vector<Real> operator()(size_t row, Vector<Real> projection,
                                       Vector<Real> snr) const {
        const auto received = hn::Mul(snr, all(energies[row]));
        const auto penalty = hn::Mul(all(antennas), hn::Log1p(hn::ScalableTag<Real>(), received));
        return hn::MulSub(projection, hn::Div(received, hn::Add(received, all<Real>(1))), penalty);
    }
};

template <class Real>
class Steady {
public:
    Steady(const std::vector<Real>& energies, double antennas)
        : energies_(energies), antennas_(antennas), order_(antennas - 1) {
        const double order = antennas - 1;
        constant_ = std::lgamma(antennas) - 0.5 * std::log(2 * M_PI) +
                    (order > 0 ? order - order * std::log(order) : 0);
        half_inverse_order_ = order > 0 ? 0.5 / order : 0;
        for (int k = 0; k < kSeriesTerms; ++k) ratios_[k] = 1 / ((k + 1) * (antennas + k));
    }

    HWY_INLINE Vector<Real> operator()(size_t row, Vector<Real> projection,
                                       Vector<Real> snr) const {
        const auto received = hn::Mul(snr, all(antennas_ * energies_[row]));
        return hn::Sub(log_hyp0f1(hn::Mul(received, hn::Max(projection, all<Real>(0)))), received);
    }

private:
    static constexpr int kSeriesTerms = 18;
    static constexpr Real kSeriesLimit = 10;

    HWY_INLINE Vector<Real> log_hyp0f1(Vector<Real> z) const {
        const hn::ScalableTag<Real> d;
        const auto x2 = hn::Mul(z, all<Real>(4));
        const auto radius = hn::Sqrt(hn::Add(x2, all(order_ * order_)));
        const auto small = hn::Lt(radius, all(kSeriesLimit));
        const auto large = debye(hn::Max(radius, all(kSeriesLimit)));
        if (HWY_LIKELY(hn::AllFalse(d, small))) return large;
        return hn::IfThenElse(small, series(hn::IfThenElseZero(small, z)), large);
    }

    HWY_NOINLINE Vector<Real> series(Vector<Real> z) const {
        auto sum = all<Real>(0);
        for (int k = kSeriesTerms - 1; k >= 0; --k) {
            const auto ratio = hn::Mul(z, all(ratios_[k]));
            sum = hn::MulAdd(ratio, sum, ratio);
        }
        return hn::Log1p(hn::ScalableTag<Real>(), sum);
    }

    HWY_INLINE Vector<Real> debye(Vector<Real> radius) const {
        const auto t = reciprocal<Real>(radius);
        const auto p2 = hn::Mul(hn::Mul(t, t), all(order_ * order_));
        const auto u1 = hn::MulAdd(p2, all<Real>(-5.0 / 24), all<Real>(3.0 / 24));
        auto u2 = hn::MulAdd(p2, all<Real>(385.0 / 1152), all<Real>(-462.0 / 1152));
        u2 = hn::MulAdd(p2, u2, all<Real>(81.0 / 1152));
        auto u3 = hn::MulAdd(p2, all<Real>(-425425.0 / 414720), all<Real>(765765.0 / 414720));
        u3 = hn::MulAdd(p2, u3, all<Real>(-369603.0 / 414720));
        u3 = hn::MulAdd(p2, u3, all<Real>(30375.0 / 414720));
        const auto sum = hn::MulAdd(t, hn::MulAdd(t, hn::MulAdd(t, u3, u2), u1), all<Real>(1));
        const auto excess = hn::Sub(radius, all(order_));
        const auto growth =
            logarithm<Real>(hn::MulAdd(excess, all(half_inverse_order_), all<Real>(1)));
        const auto rest = hn::MulAdd(logarithm<Real>(hn::Mul(hn::Mul(sum, sum), t)), all<Real>(0.5),
                                     all(constant_));
        return hn::Add(hn::NegMulAdd(growth, all(order_), excess), rest);
    }

    const std::vector<Real>& energies_;
    Real antennas_, order_, constant_, half_inverse_order_, ratios_[kSeriesTerms];
};

}  // namespace gr::mlnc::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
