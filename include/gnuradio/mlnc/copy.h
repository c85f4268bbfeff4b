// Copies of samples: scaled, or with the absurd ones taken out.
#pragma once

#include <gnuradio/mlnc/gram.h>

namespace gr::mlnc {

// Writes the samples times `scale`, and returns the energy that they had.
double scale_samples(const Sample* samples, size_t count, float scale, Sample* scaled);

struct Bounded {
    // A sample that has a part not below this in size becomes zero.
    float limit;
    // That saves reading the target's old contents, where it would not stay in the cache anyway.
    bool bypasses_cache;
};

// Returns the number of samples replaced.
size_t copy_bounded(const Sample* source, size_t count, Bounded how, Sample* target);

// The same from (count, rows) to rows that lie `stride` samples apart.
size_t transpose_bounded(const Sample* vectors, size_t count, size_t rows, Bounded how,
                         Sample* target, std::ptrdiff_t stride);

}  // namespace gr::mlnc
