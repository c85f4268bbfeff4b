// Sharing a batch among the processor's cores.
#pragma once

#include <cstddef>
#include <functional>

namespace gr::mlnc {

// How many of `threads` pay for themselves, in work of about this many nanoseconds.
size_t threads_for(size_t operations, size_t threads);

// Calls task(0) to task(count − 1), in any order, on that many threads.
void for_each(size_t count, size_t operations, size_t threads,
              const std::function<void(size_t)>& task);

}  // namespace gr::mlnc
