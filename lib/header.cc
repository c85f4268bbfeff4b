#include <gnuradio/mlnc/header.h>

#include <algorithm>
#include <cmath>

namespace gr::mlnc {
namespace {

constexpr uint32_t kCodewords = 1 << kDataBits;

// The data of the codeword that correlates best with `soft`, which is positive for 1.
uint32_t likeliest(const float* soft, const uint32_t* codewords) {
    uint32_t hard = 0;
    for (size_t bit = 0; bit < kCodedBits; ++bit) hard = hard << 1 | (soft[bit] > 0);
    if (codewords[hard >> (kCodedBits - kDataBits)] == hard)
        return hard >> (kCodedBits - kDataBits);
    // The correlation of each byte of a codeword, for each of its values.
    float sums[3][256];
    for (size_t byte = 0; byte < 3; ++byte) {
        sums[byte][0] = 0;
        for (size_t bit = 0; bit < 8; ++bit) {
            const float value = soft[kCodedBits - 1 - 8 * byte - bit];
            for (size_t low = 0; low < 1u << bit; ++low) {
                sums[byte][low | 1u << bit] = sums[byte][low] + value;
                sums[byte][low] -= value;
            }
        }
    }
    uint32_t best = 0;
    float highest = -1;
    for (uint32_t data = 0; data < kCodewords / 2; ++data) {
        const uint32_t word = codewords[data];
        const float score =
            sums[0][word & 255] + sums[1][word >> 8 & 255] + sums[2][word >> 16 & 255];
        if (std::abs(score) > highest) {
            highest = std::abs(score);
            best = score < 0 ? data ^ (kCodewords - 1) : data;
        }
    }
    return best;
}

}  // namespace

uint64_t decode_header(const Sample* steps, const HeaderCoding& coding, Sample* training) {
    uint64_t value = 0;
    uint8_t sent[2 * kHeaderSteps];
    for (size_t word = 0; word < kHeaderWords; ++word) {
        float soft[kCodedBits];
        for (size_t bit = 0, at = word; bit < kCodedBits; ++bit, at += kHeaderWords) {
            const Sample step = steps[at / 2];
            const float part = step.real() + (at % 2 ? step.imag() : -step.imag());
            soft[bit] = coding.scrambling[at] ? part : -part;
        }
        const uint32_t data = likeliest(soft, coding.codewords);
        value = value << kDataBits | data;
        for (size_t bit = 0, at = word; bit < kCodedBits; ++bit, at += kHeaderWords) {
            sent[at] =
                (coding.codewords[data] >> (kCodedBits - 1 - bit) ^ coding.scrambling[at]) & 1;
        }
    }
    const Sample increments[] = {{1, 0}, {0, -1}, {0, 1}, {-1, 0}};
    training = std::copy_n(coding.preamble, kPreambleSymbols, training);
    for (size_t k = 0; k < kHeaderSteps; ++k, ++training) {
        *training = training[-1] * increments[2 * sent[2 * k] + sent[2 * k + 1]];
    }
    return value;
}

}  // namespace gr::mlnc
