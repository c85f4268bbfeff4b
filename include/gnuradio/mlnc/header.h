// Detecting and decoding a frame's header. kernels/twins/header.py describes it.
#pragma once

#include <gnuradio/mlnc/preamble.h>

namespace gr::mlnc {

constexpr size_t kHeaderWords = 5, kDataBits = 12, kCodedBits = 24;
constexpr size_t kHeaderSteps = kHeaderWords * kCodedBits / 2;
constexpr size_t kTrainingSymbols = kPreambleSymbols + kHeaderSteps;

struct HeaderCoding {
    // 2^kDataBits systematic codewords of kCodedBits, which hold each one's complement too.
    const uint32_t* codewords;
    // One bit for each coded bit.
    const uint8_t* scrambling;
    const Sample* preamble;
};

// From kHeaderSteps products of neighbouring symbols. Returns the words' data bits, the first word
// highest, and writes the kTrainingSymbols that were sent if those are right.
uint64_t decode_header(const Sample* steps, const HeaderCoding& coding, Sample* training);

}  // namespace gr::mlnc
