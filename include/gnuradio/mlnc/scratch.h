// Room for samples. An array of complex numbers would first be set to zero.
#pragma once

#include <gnuradio/mlnc/gram.h>

#include <memory>

namespace gr::mlnc {

class Scratch {
public:
    explicit Scratch(size_t count = 0) { reserve(count); }

    // What it held may be lost.
    void reserve(size_t count) {
        if (count <= count_) return;
        parts_.reset(new float[2 * count]);
        count_ = count;
    }

    Sample* data() const { return reinterpret_cast<Sample*>(parts_.get()); }

private:
    std::unique_ptr<float[]> parts_;
    size_t count_ = 0;
};

}  // namespace gr::mlnc
