// A SoapySDR driver that stands in for a radio, so that the real gr-soapy, and the real gr-uhd and
// UHD through SoapyUHD, run with no hardware. tests/stand_in.py lists the arguments.

#include "stand_in_air.h"

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cmath>
#include <complex>
#include <deque>
#include <fstream>
#include <map>
#include <mutex>
#include <random>
#include <thread>
#include <utility>

namespace {

using SoapySDR::Kwargs;
using std::string;
using Names = std::vector<string>;
constexpr int TX = SOAPY_SDR_TX, RX = SOAPY_SDR_RX;

double now() {
    const auto since = std::chrono::steady_clock::now().time_since_epoch();
    return std::chrono::duration<double>(since).count();
}

float amplitude(double decibels) { return std::pow(10.0, decibels / 20); }

class StandIn : public SoapySDR::Device {
public:
    explicit StandIn(const Kwargs& arguments) : d_arguments(arguments) {
        note("open", 1);
        pause_for(number("opening", 0));
        d_side[RX].automatic.assign(8, number("agc", 1));
    }

    ~StandIn() override { stop_draining(); }

    string getDriverKey() const override { return "standin"; }
    string getHardwareKey() const override { return text("model", "stand-in"); }
    size_t getNumChannels(int direction) const override {
        return direction == RX ? number("channels", 2) : number("tx_channels", 2);
    }
    bool getFullDuplex(int, size_t) const override { return true; }

    Names listAntennas(int direction, size_t) const override {
        if (is("TwinRX")) return {"RX1", "RX2"};
        return direction == RX ? Names{"TX/RX", "RX2"} : Names{"TX/RX"};
    }
    void setAntenna(int direction, size_t channel, const string& name) override {
        const Names known = listAntennas(direction, channel);
        if (std::find(known.begin(), known.end(), name) == known.end())
            throw std::runtime_error("no antenna " + name);
        d_side[direction].port[channel] = name;
    }
    string getAntenna(int direction, size_t channel) const override {
        const string& port = d_side[direction].port[channel];
        const Names known = listAntennas(direction, channel);
        return !port.empty() ? port : is("TwinRX") ? known[channel % 2] : known.back();
    }

    // The ranges are a B210's, or a HackRF's.
    Names listGains(int direction, size_t) const override {
        if (!is("HackRF")) return {"PGA"};
        return direction == RX ? Names{"LNA", "AMP", "VGA"} : Names{"VGA", "AMP"};
    }
    SoapySDR::Range getGainRange(int direction, size_t, const string& name) const override {
        if (name == "PGA") return {0, direction == TX ? 89.75 : 76, 0.25};
        if (name == "VGA") return {0, direction == TX ? 47.0 : 62.0, direction == TX ? 1.0 : 2.0};
        return name == "AMP" ? SoapySDR::Range(0, 14, 14) : SoapySDR::Range(0, 40, 8);
    }
    using SoapySDR::Device::getGainRange;
    // A HackRF's driver turns the amplifier on from the middle of the other stages' range.
    void setGain(int direction, size_t channel, double gain) override {
        if (!is("HackRF")) return setGain(direction, channel, "PGA", gain);
        const double boost = gain > (direction == RX ? 51 : 23) ? 14 : 0;
        setGain(direction, channel, "AMP", boost);
        if (direction == RX) setGain(RX, channel, "LNA", (gain - boost) / 3);
        setGain(direction, channel, "VGA", gain - boost - getGain(direction, channel, "LNA"));
    }
    void setGain(int direction, size_t channel, const string& name, double gain) override {
        const SoapySDR::Range range = getGainRange(direction, channel, name);
        const double steps = std::round(std::clamp(gain, 0.0, range.maximum()) / range.step());
        Side& side = d_side[direction];
        side.gain[channel] += steps * range.step() - getGain(direction, channel, name);
        side.stages[{channel, name}] = steps * range.step();
        if (name == "AMP" && steps) note("amplifier", 1);
    }
    double getGain(int direction, size_t channel, const string& name) const override {
        const auto stage = d_side[direction].stages.find({channel, name});
        return stage == d_side[direction].stages.end() ? 0 : stage->second;
    }
    bool hasGainMode(int direction, size_t) const override { return direction == RX; }
    void setGainMode(int direction, size_t channel, bool automatic) override {
        d_side[direction].automatic[channel] = automatic;
    }
    bool getGainMode(int direction, size_t channel) const override {
        return d_side[direction].automatic[channel];
    }

    // With dsp=1 there is a digital tuning stage, as in a USRP. The OFFSET argument is ignored.
    Names listFrequencies(int, size_t) const override {
        return number("dsp", 0) ? Names{"RF", "BB"} : Names{"RF"};
    }
    SoapySDR::RangeList getFrequencyRange(int, size_t, const string& name) const override {
        return {name == "RF" ? SoapySDR::Range(70e6, 6e9) : SoapySDR::Range(-15e6, 15e6)};
    }
    void setFrequency(int direction, size_t channel, double hertz, const Kwargs&) override {
        setFrequency(direction, channel, "RF", hertz, {});
    }
    void setFrequency(int direction, size_t, const string& name, double hertz,
                      const Kwargs&) override {
        if (name == "RF")
            d_side[direction].lo = std::clamp(hertz, 70e6, 6e9);
        else
            d_side[direction].dsp = hertz;
    }
    double getFrequency(int direction, size_t, const string& name) const override {
        return name == "RF" ? d_side[direction].lo : d_side[direction].dsp;
    }

    double getMasterClockRate() const override { return number("clock", 200e6); }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override {
        if (!is("HackRF")) return {{1e5, 61e6}};
        SoapySDR::RangeList rates;
        for (int million = 1; million <= 20; million++) rates.push_back({million * 1e6, million * 1e6});
        return rates;
    }
    void setSampleRate(int direction, size_t, double rate) override {
        d_side[direction].rate = getMasterClockRate() / std::round(getMasterClockRate() / rate);
    }
    double getSampleRate(int direction, size_t) const override { return d_side[direction].rate; }
    SoapySDR::RangeList getBandwidthRange(int, size_t) const override { return {{2e5, 56e6}}; }

    Names listClockSources() const override { return {"internal", "external"}; }
    // An N210 has no PPS of its own.
    Names listTimeSources() const override {
        return is("N210") ? Names{"none", "external", "mimo"} : listClockSources();
    }
    void setTimeSource(const string& name) override {
        const Names known = listTimeSources();
        if (std::find(known.begin(), known.end(), name) == known.end())
            throw std::runtime_error("unknown time source " + name);
        note("time_source_" + name, 1);
        d_has_pps = name != "none";
    }
    bool hasHardwareTime(const string&) const override { return number("stamps", 1); }
    long long getHardwareTime(const string& what) const override {
        const double seconds = now() - d_made;
        return 1e9 * (what == "PPS" ? d_has_pps * std::floor(10 * seconds) / 10 : seconds);
    }

    Names getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    size_t getStreamMTU(SoapySDR::Stream*) const override { return 8192; }

    SoapySDR::Stream* setupStream(int direction, const string&, const std::vector<size_t>& channels,
                                  const Kwargs&) override {
        const std::lock_guard lock(d_mutex);
        if (text("refuse", "") == "setup")
            throw std::runtime_error("the FPGA image is too old for this stream");
        Side& side = d_side[direction];
        const size_t others = d_side[direction == RX ? TX : RX].channels;
        if (getHardwareKey() == "B210" && others && others != channels.size())
            throw std::runtime_error("a B2xx cannot run 2 RX with 1 TX, or 1 RX with 2 TX");
        side.channels = channels.size();
        side.droops = number("cic", 0) && std::lround(getMasterClockRate() / side.rate) % 2;
        const string name = direction == RX ? "rx_" : "tx_";
        note(name + "channels", side.channels);
        note(name + "rate", side.rate);
        note(name + "lo", side.lo);
        note(name + "gain", side.gain[0]);
        note(name + "ports", getAntenna(direction, 0) == getAntenna(direction, 1) ? 1 : 2);
        if (direction == TX) start_draining();
        return reinterpret_cast<SoapySDR::Stream*>(&side);
    }

    int activateStream(SoapySDR::Stream* stream, int, long long, size_t) override {
        if (text("refuse", "") == "activate") return SOAPY_SDR_STREAM_ERROR;
        side_of(stream).is_active = true;
        if (&side_of(stream) == &d_side[RX]) d_rx_started = now() - d_received / d_side[RX].rate;
        return 0;
    }

    int deactivateStream(SoapySDR::Stream* stream, int, long long) override {
        side_of(stream).is_active = false;
        return 0;
    }

    void closeStream(SoapySDR::Stream* stream) override {
        side_of(stream).channels = 0;
        if (&side_of(stream) == &d_side[TX]) stop_draining();
    }

    int writeStream(SoapySDR::Stream*, const void* const* buffers, size_t count, int& flags,
                    long long time_ns, long timeout_us) override {
        const Side& side = d_side[TX];
        if (d_written >= number("stall", 1e9) * side.rate && !std::exchange(d_has_stalled, true))
            pause_for(0.5);
        if (const int fault = fault_after(d_written / side.rate, side, timeout_us)) return fault;
        const size_t depth = std::max(number("queue", 0.05) * side.rate, 2 * number("buffer", 1));
        std::unique_lock lock(d_mutex);
        for (const double deadline = now() + timeout_us * 1e-6; d_queue.size() >= depth;) {
            if (now() > deadline) return SOAPY_SDR_TIMEOUT;
            lock.unlock();
            pause_for(1e-3);
            lock.lock();
        }
        drain();
        if (const size_t late = late_samples(count, flags, time_ns)) return late;
        const size_t taken = std::min(count, depth - d_queue.size());
        const Sample* samples = static_cast<const Sample*>(buffers[0]);
        const float gain = amplitude(side.gain[0] - getGainRange(TX, 0).maximum());
        const float leak = amplitude(number("leak_db", -200));
        const double rising = number("rise", 0) * side.rate;
        for (size_t i = 0; i < taken; i++, d_written++) {
            const Sample sample = drooped(clipped(samples[i]), d_side[TX]);
            const Sample leaked = leak * phasor(-side.dsp / side.rate * d_written);
            d_queue.push_back(d_on_for++ < rising ? 0 : gain * (sample + leaked));
        }
        if (taken == count && (flags & SOAPY_SDR_END_BURST)) {
            d_on_for = 0;
            d_bursts++;
        }
        return taken;
    }

    int readStreamStatus(SoapySDR::Stream*, size_t&, int&, long long&, long) override {
        return SOAPY_SDR_TIMEOUT;
    }

    int readStream(SoapySDR::Stream*, void* const* buffers, size_t count, int& flags,
                   long long& time_ns, long timeout_us) override {
        const Side& side = d_side[RX];
        if (const int fault = fault_after(d_received / side.rate, side, timeout_us)) return fault;
        count = std::min<size_t>(count, 8192);
        pause_for(d_rx_started + (d_received + count) / side.rate - now());
        std::vector<Sample> heard = listen(count);
        for (Sample& sample : heard) sample = drooped(sample, d_side[RX]);
        time_ns = std::llround(1e9 * (1 + d_received / side.rate));
        d_received += heard.size();
        if (!d_has_overflowed && d_air_in.place() > number("overflow", 1e9) * side.rate) {
            d_has_overflowed = true;
            return SOAPY_SDR_OVERFLOW;
        }
        flags = hasHardwareTime("") ? SOAPY_SDR_HAS_TIME : 0;
        for (size_t channel = 0; channel < side.channels; channel++)
            digitise(heard, channel, static_cast<Sample*>(buffers[channel]));
        return heard.empty() ? SOAPY_SDR_TIMEOUT : int(heard.size());
    }

private:
    struct Side {
        double rate = 1e6, lo = 1e9, dsp = 0;
        std::vector<double> gain = std::vector<double>(8);
        std::vector<bool> automatic = std::vector<bool>(8);
        std::map<std::pair<size_t, string>, double> stages;
        Names port = Names(8);
        size_t channels = 0;
        bool droops = false;
        std::array<Sample, 2> past{};
        std::atomic<bool> is_active = false;
    };

    bool is(const string& model) const { return getHardwareKey() == model; }

    // A USRP's FPGA waits for a stamped sample's time, and drops it if that has passed.
    size_t late_samples(size_t count, int flags, long long time_ns) {
        if (!(flags & SOAPY_SDR_HAS_TIME) || !d_queue.empty()) return 0;
        const double early = 1e-9 * (time_ns - getHardwareTime(""));
        if (early > 0) d_drained_to = now() + early;
        const size_t late = std::clamp<double>(std::ceil(-early * d_side[TX].rate), 0, count);
        if (late) note("late", d_late += late);
        return late;
    }

    // With an odd factor of the clock only a CIC filter of four stages is left, and it droops.
    Sample drooped(Sample next, Side& side) const {
        if (!side.droops) return next;
        const Sample sum = (side.past[0] + 4.0f * side.past[1] + next) / 6.0f;
        side.past = {side.past[1], next};
        return sum;
    }

    static Side& side_of(SoapySDR::Stream* stream) { return *reinterpret_cast<Side*>(stream); }

    static Sample clipped(Sample x) {
        return {std::clamp(x.real(), -1.0f, 1.0f), std::clamp(x.imag(), -1.0f, 1.0f)};
    }

    string text(const string& name, const string& otherwise) const {
        return d_arguments.count(name) ? d_arguments.at(name) : otherwise;
    }

    double number(const string& name, double otherwise) const {
        return d_arguments.count(name) ? std::stod(d_arguments.at(name)) : otherwise;
    }

    void note(const string& name, double value) const {
        std::ofstream(text("log", "radio.log"), std::ios::app)
            << name << ' ' << std::to_string(value) << '\n';
    }

    int fault_after(double seconds, const Side& side, long timeout_us) const {
        if (side.is_active && seconds >= number("unplug", 1e9))
            throw std::runtime_error("the USB device has gone");
        if (side.is_active && seconds >= number("hang", 1e9)) pause_for(1e6);
        if (side.is_active && seconds < number("silent", 1e9)) return 0;
        pause_for(timeout_us * 1e-6);
        return SOAPY_SDR_TIMEOUT;
    }

    void write_header(bool is_on) const {
        const Side& side = d_side[TX];
        if (!d_air_out.announce({side.rate, side.lo + side.dsp, double(is_on)}))
            note("failed", errno);
    }

    void start_draining() {
        d_air_out.begin(text("air", "air"));
        write_header(true);
        d_in_flight.assign(is("HackRF") * 4 * 131072, 0);
        d_is_draining = true;
        d_drainer = std::thread([this] {
            for (; d_is_draining; pause_for(5e-3)) {
                const std::lock_guard lock(d_mutex);
                drain();
            }
        });
    }

    // Sends what the time since the last call allows, of the whole buffers in the queue.
    void drain() {
        const size_t ready = d_queue.size() - std::min(d_queue.size(), partial_buffer());
        const double time = now(), allowed = (time - d_drained_to) * d_side[TX].rate;
        if (allowed < 0) return;
        const size_t count = std::min<double>(ready, allowed);
        d_drained_to = count < ready ? d_drained_to + count / d_side[TX].rate : time;
        d_in_flight.insert(d_in_flight.end(), d_queue.begin(), d_queue.begin() + count);
        d_queue.erase(d_queue.begin(), d_queue.begin() + count);
        const std::vector<Sample> sent(d_in_flight.begin(), d_in_flight.begin() + count);
        d_in_flight.erase(d_in_flight.begin(), d_in_flight.begin() + count);
        if (count && !d_air_out.send(sent)) note("failed", errno);
    }

    size_t partial_buffer() const { return d_written % size_t(number("buffer", 1)); }

    // What is still queued, or in flight, is dropped.
    void stop_draining() {
        if (!d_is_draining.exchange(false)) return;
        d_drainer.join();
        drain();
        note("bursts", d_bursts);
        write_header(false);
        d_air_out.end();
    }

    std::vector<Sample> listen(size_t count) {
        const Side& side = d_side[RX];
        return d_air_in.listen(count, side.rate, side.lo - side.dsp);
    }

    void digitise(const std::vector<Sample>& heard, size_t channel, Sample* output) {
        const Side& side = d_side[RX];
        const Sample path = amplitude(-number("loss_db", 21) + channel * number("tilt_db", -2)) *
                            phasor(0.37 * channel);
        const float noise = amplitude(number("noise_db", -98)) * M_SQRT1_2;
        const float gain = amplitude(side.gain[channel]), dc = amplitude(number("dc_db", -200));
        const float scale = std::exp2(number("bits", 12) - 1);
        for (size_t i = 0; i < heard.size(); i++) {
            const double place = d_received - heard.size() + i;
            Sample x = path * heard[i] + noise * Sample(d_normal(d_random), d_normal(d_random));
            // An automatic gain that hunts by 6 dB, and so spoils the levels.
            x *= side.automatic[channel] && size_t(place) / 200 % 2 ? gain / 2 : gain;
            x = scale * clipped(x + (side.dsp ? dc * phasor(side.dsp / side.rate * place) : dc));
            output[i] = Sample(std::round(x.real()), std::round(x.imag())) / scale;
        }
    }

    const Kwargs d_arguments;
    const double d_made = now();
    Side d_side[2];
    std::mutex d_mutex;

    std::deque<Sample> d_queue, d_in_flight;
    std::thread d_drainer;
    std::atomic<bool> d_is_draining = false;
    double d_drained_to = 0;
    size_t d_written = 0, d_on_for = 0, d_bursts = 0, d_late = 0;
    bool d_has_stalled = false, d_has_pps = !is("N210");
    AirWriter d_air_out;

    std::mt19937 d_random;
    std::normal_distribution<float> d_normal;
    double d_rx_started = 0;
    size_t d_received = 0;
    bool d_has_overflowed = false;
    AirReader d_air_in{text("air", "air"), number("ppm", 0), number("late", 0)};
};

SoapySDR::KwargsList find(const Kwargs& arguments) {
    const bool is_named = arguments.count("driver") && arguments.at("driver") == "standin";
    return is_named && !arguments.count("absent") ? SoapySDR::KwargsList{arguments}
                                                  : SoapySDR::KwargsList{};
}

SoapySDR::Device* make(const Kwargs& arguments) {
    if (arguments.count("absent")) throw std::runtime_error("No devices found");
    return new StandIn(arguments);
}

const SoapySDR::Registry registration("standin", find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace
