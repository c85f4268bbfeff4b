// The air between stand-in radios. It is a file: what one device sends there, another receives at
// its own sample rate and frequency.
#pragma once

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <complex>
#include <string>
#include <thread>
#include <vector>

using Sample = std::complex<float>;

inline void pause_for(double seconds) {
    std::this_thread::sleep_for(std::chrono::duration<double>(seconds));
}

inline Sample phasor(double cycles) {
    return std::polar(1.0f, float(2 * M_PI * std::fmod(cycles, 1.0)));
}

// The start of the air's file. Samples follow.
struct AirHeader {
    double rate, centre, is_on;
};

// Band-limited interpolation by a windowed sinc.
class Interpolator {
public:
    static constexpr int taps = 24, phases = 2048;

    Interpolator() : d_bank(taps * phases) {
        for (int phase = 0; phase < phases; phase++)
            for (int tap = 0; tap < taps; tap++) {
                const double x = M_PI * (tap - (taps / 2 - 1) - double(phase) / phases);
                const double window = 0.42 + 0.5 * cos(2 * x / taps) + 0.08 * cos(4 * x / taps);
                d_bank[phase * taps + tap] = (x ? sin(x) / x : 1) * window;
            }
    }

    Sample at(const std::vector<Sample>& samples, double place) const {
        const size_t whole = place;
        const float* weights = &d_bank[size_t((place - whole) * phases) * taps];
        Sample sum = 0;
        for (int tap = 0; tap < taps; tap++) sum += samples[whole + tap] * weights[tap];
        return sum;
    }

private:
    std::vector<float> d_bank;
};

// Each call returns whether it could write.
class AirWriter {
public:
    void begin(const std::string& path) {
        d_file = open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC, 0644);
        lseek(d_file, sizeof(AirHeader), SEEK_SET);
    }
    bool announce(const AirHeader& header) const {
        return pwrite(d_file, &header, sizeof header, 0) >= 0;
    }
    bool send(const std::vector<Sample>& samples) {
        return write(d_file, samples.data(), samples.size() * sizeof(Sample)) >= 0;
    }
    void end() { close(d_file); }

private:
    int d_file = -1;
};

class AirReader {
public:
    // Its crystal is fast by `ppm`, and it misses the air's first `late` seconds.
    AirReader(const std::string& path, double ppm, double late)
        : d_path(path), d_fast(1 + 1e-6 * ppm), d_late(late) {}

    // In the transmitter's samples.
    double place() const { return d_place; }

    // Up to `count` samples at the antenna. A receiver never runs ahead of a transmitter that is
    // on, so a busy machine changes nothing that it hears.
    std::vector<Sample> listen(size_t count, double rate, double centre) {
        if (d_file < 0) d_file = open(d_path.c_str(), O_RDONLY);
        AirHeader air;
        if (pread(d_file, &air, sizeof air, 0) != sizeof air) return std::vector<Sample>(count);
        const double step = air.rate / (rate * d_fast);
        d_place = std::max(d_place, d_late * air.rate);
        const size_t first = d_place;
        std::vector<Sample> sent(count * step + Interpolator::taps + 2);
        const size_t bytes = sent.size() * sizeof(Sample);
        const auto got = pread(d_file, sent.data(), bytes, sizeof air + first * sizeof(Sample));
        if (air.is_on && size_t(got) < bytes) {
            pause_for(0.01);
            return d_place ? std::vector<Sample>() : std::vector<Sample>(count);
        }
        const double offset = air.centre - centre * d_fast;
        std::vector<Sample> heard(count);
        for (size_t i = 0; got > 0 && std::abs(offset) < rate && i < count; i++) {
            const double place = d_place + i * step;
            heard[i] = d_interpolator.at(sent, place - first) * phasor(offset * place / air.rate);
        }
        d_place += count * step;
        return heard;
    }

private:
    const std::string d_path;
    const double d_fast, d_late;
    const Interpolator d_interpolator;
    double d_place = 0;
    int d_file = -1;
};
