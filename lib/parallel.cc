#include <gnuradio/mlnc/parallel.h>

#include <algorithm>
#include <atomic>
#include <future>
#include <system_error>
#include <vector>

namespace gr::mlnc {

size_t threads_for(size_t operations, size_t threads) {
    // Twice what starting a thread costs. A pool would be quicker, and not survive a fork.
    constexpr size_t kLeastShare = 120000;
    return std::max<size_t>(1, std::min(threads, operations / kLeastShare));
}

void for_each(size_t count, size_t operations, size_t threads,
              const std::function<void(size_t)>& task) {
    std::atomic<size_t> next = 0;
    const auto work = [&] {
        for (size_t index; (index = next++) < count;) task(index);
    };
    std::vector<std::future<void>> helpers;
    try {
        while (helpers.size() + 1 < std::min(count, threads_for(operations, threads))) {
            helpers.push_back(std::async(std::launch::async, work));
        }
    } catch (const std::system_error&) {
        // The system has no thread to spare, so this one does the rest.
    }
    work();
    for (auto& helper : helpers) helper.get();
}

}  // namespace gr::mlnc
