#include <gnuradio/mlnc/parallel.h>
#include <hwy/cache_control.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <thread>
#include <vector>

#ifndef _WIN32
#include <pthread.h>
#endif

namespace gr::mlnc {
namespace {

struct Batch {
    const std::function<void(size_t)>& task;
    const size_t count;
    std::atomic<size_t> next = 0, helpers = 0;
    std::atomic_flag has_failed = ATOMIC_FLAG_INIT;
    std::exception_ptr failure = nullptr;

    void work() {
        try {
            for (size_t index; (index = next++) < count;) task(index);
        } catch (...) {
            if (!has_failed.test_and_set()) failure = std::current_exception();
        }
    }
};

// Threads that outlive a batch, as starting and joining one costs over 0.1 ms on a virtual core.
// A caller never waits for one to wake: it does itself whatever is left.
class Pool {
public:
    void run(Batch& batch, size_t helpers) {
        invite(batch, helpers);
        batch.work();
        {
            const std::lock_guard lock(mutex_);
            places_.erase(std::remove(places_.begin(), places_.end(), &batch), places_.end());
        }
        // At most one task is left, and to sleep would take longer.
        while (batch.helpers) std::this_thread::yield();
    }

private:
    // So that an idle program has no threads of ours.
    static constexpr std::chrono::milliseconds kPatience{50};
    // A stage's batch follows the last one's within this, and would be half done before a wake.
    static constexpr std::chrono::microseconds kLingering{300};

    void invite(Batch& batch, size_t helpers) {
        std::unique_lock lock(mutex_);
        places_.insert(places_.end(), helpers, &batch);
        try {
            for (; threads_ < helpers; ++threads_) std::thread([this] { serve(); }).detach();
        } catch (const std::exception&) {
            // The system has no thread to spare, so the caller does the rest.
        }
        lock.unlock();
        ++invitations_;
        invited_.notify_all();
    }

    // Gives way to any other thread, and to one that shares the core.
    void linger(size_t seen) const {
        const auto end = std::chrono::steady_clock::now() + kLingering;
        while (invitations_ == seen && std::chrono::steady_clock::now() < end) {
            for (int pause = 0; pause < 64; ++pause) hwy::Pause();
            std::this_thread::yield();
        }
    }

    void serve() {
        std::unique_lock lock(mutex_);
        while (invited_.wait_for(lock, kPatience, [this] { return !places_.empty(); })) {
            Batch& batch = *places_.back();
            places_.pop_back();
            ++batch.helpers;
            const size_t seen = invitations_;
            lock.unlock();
            batch.work();
            --batch.helpers;
            linger(seen);
            lock.lock();
        }
        --threads_;
    }

    std::mutex mutex_;
    std::condition_variable invited_;
    // One for each helper that a batch still wants.
    std::vector<Batch*> places_;
    size_t threads_ = 0;
    std::atomic<size_t> invitations_ = 0;
};

// Never freed, as its threads may outlast the program's end. A fork has none, and starts afresh.
Pool& pool() {
    static Pool* current = [] {
#ifndef _WIN32
        pthread_atfork(nullptr, nullptr, [] { current = new Pool; });
#endif
        return new Pool;
    }();
    return *current;
}

}  // namespace

size_t threads_for(size_t operations, size_t threads) {
    // Twice what a sleeping thread takes to wake.
    constexpr size_t kLeastShare = 80000;
    return std::max<size_t>(1, std::min(threads, operations / kLeastShare));
}

void for_each(size_t count, size_t operations, size_t threads,
              const std::function<void(size_t)>& task) {
    Batch batch{task, count};
    threads = std::min(count, threads_for(operations, threads));
    threads > 1 ? pool().run(batch, threads - 1) : batch.work();
    if (batch.failure) std::rethrow_exception(batch.failure);
}

}  // namespace gr::mlnc
