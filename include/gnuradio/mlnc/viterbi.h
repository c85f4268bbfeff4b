// Viterbi's decoder for a terminated rate-1/2 convolutional code of constraint length 7.
#pragma once

#include <cstddef>
#include <cstdint>

namespace gr::mlnc {

constexpr size_t kTailBits = 6;

// Reads 2·(count + kTailBits) LLRs, positive for 1, and writes `count` bits. Bit i of a polynomial
// multiplies the input delayed by i, and both must have bits 0 and 6 set.
void viterbi(const float* llrs, size_t count, unsigned first_polynomial, unsigned second_polynomial,
             uint8_t* bits);

}  // namespace gr::mlnc
