// The module `_native`. Its functions mirror the NumPy twins, which document them.
#include "binding.h"

#include <hwy/highway.h>
#include <pybind11/stl.h>

#include <atomic>
#include <string>

namespace {

std::atomic<size_t> thread_limit = 1;

std::vector<std::string> targets() {
    std::vector<std::string> names;
    for (const int64_t target : hwy::SupportedAndGeneratedTargets()) {
        names.emplace_back(hwy::TargetName(target));
    }
    return names;
}

void use_target(const std::string& name) {
    hwy::SetSupportedTargetsForTest(0);
    if (name.empty()) return;
    for (const int64_t target : hwy::SupportedAndGeneratedTargets()) {
        if (name == hwy::TargetName(target)) return hwy::SetSupportedTargetsForTest(target);
    }
    throw pybind11::value_error("this processor cannot run the target " + name);
}

}  // namespace

size_t gr::mlnc::threads() { return thread_limit; }

PYBIND11_MODULE(_native, module) {
    module.def("use_threads", [](size_t count) { thread_limit = count; });
    module.def("targets", &targets, "The instruction sets that can run here, best first.");
    module.def("use_target", &use_target, "Force an instruction set, for tests; '' frees it.");
    gr::mlnc::bind_detection(module);
    gr::mlnc::bind_frames(module);
    gr::mlnc::bind_least_squares(module);
    gr::mlnc::bind_link(module);
    gr::mlnc::bind_long_blocks(module);
    gr::mlnc::bind_polar(module);
}
