#pragma once

#include <memory>

#include "peers/filed/thread_pool.hpp"
#include "peers/filed/transfer.hpp"
#include "xseg/loop.hpp"

struct io_uring;

namespace filed {

using xseg::Xjob;

// Lets the jobs of one thread wait for the disk without blocking the thread. Reads and writes go
// through io_uring where that is allowed. Otherwise they go to the ThreadPool, as all other
// blocking calls do.
//
// The kernel finishes an io_uring's transfers even after the process has died, into buffers that
// other peers would then reuse. So the io_uring holds the run's liveness lock and the store's lock
// as registered files, and the run counts as dead only once the io_uring is gone too.
class AsyncIo final : public xseg::Watcher {
 public:
  // What a job awaits. It lives in the job's frame, so waiting allocates nothing.
  struct [[nodiscard]] Waiter {
    static bool await_ready() { return false; }

    std::coroutine_handle<> job;
  };

  template <typename Work>
  class PoolWaiter final : public Waiter, ThreadPool::Task {
   public:
    PoolWaiter(AsyncIo& io, Work work) : io_(io), work_(work) {}

    void await_suspend(std::coroutine_handle<> waiting) {
      job = waiting;
      ++io_.in_pool_;
      io_.pool_.post(*this);
    }
    Status await_resume() const { return status_; }

   private:
    void run() override {
      status_ = work_();
      io_.post_finished(*this);
    }

    AsyncIo& io_;
    Work work_;
    Status status_ = Status::kPending;
  };

  // `store_lock` is the descriptor that holds the store's lock. Throws xseg::Error.
  AsyncIo(xseg::Loop& loop, ThreadPool& pool, bool tries_uring, int store_lock);
  AsyncIo(const AsyncIo&) = delete;
  AsyncIo& operator=(const AsyncIo&) = delete;
  ~AsyncIo();

  bool has_uring() const { return ring_ != nullptr; }

  // For `co_await`: runs `work()` in the thread pool, and gives the Status that it returns.
  template <typename Work>
  PoolWaiter<Work> run(Work work) {
    return {*this, work};
  }
  // Reads or writes a whole range.
  Xjob<Status> transfer(Transfer transfer);

  // Resumes the jobs whose I/O has finished. Call it once in each round, before `submit`.
  void resume_finished();
  // Submits the transfers that jobs have queued. Returns true if the loop must not sleep yet.
  bool submit();
  // Blocks until no I/O uses the jobs' memory, so that the jobs can be destroyed. It resumes no
  // job.
  void finish();

 private:
  class UringWaiter;

  // The io_uring is watched only to wake the loop.
  void on_ready(uint32_t /*events*/) override {}
  // Called on a thread of the pool, when a waiter's work is done.
  void post_finished(Waiter& waiter);

  xseg::Loop& loop_;
  ThreadPool& pool_;
  std::unique_ptr<io_uring> ring_;
  size_t in_ring_ = 0;
  xtypes::Xwaitq ring_has_space_;
  size_t in_pool_ = 0;
  std::mutex mutex_;  // Guards `finished_`.
  std::condition_variable has_finished_;
  std::vector<Waiter*> finished_;
};

}  // namespace filed
