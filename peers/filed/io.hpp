#pragma once

#include <memory>

#include "peers/filed/transfer.hpp"
#include "peers/filed/workers.hpp"
#include "xseg/loop.hpp"

struct io_uring;

namespace filed {

using xseg::Xjob;

// Lets the jobs of one thread wait for the disk. Transfers go through io_uring, unless that is
// forbidden; then they go to the workers, as everything else does.
//
// The kernel finishes a ring's transfers after its process has died, into buffers that others would
// reuse. So the ring holds on to the run's life, and to the store's lock, until it is gone too.
class Io final : public xseg::Watcher {
 public:
  class [[nodiscard]] Waiter {
   public:
    static bool await_ready() { return false; }

   protected:
    friend class Io;

    std::coroutine_handle<> job_;
  };

  template <typename Work>
  class Blocking final : public Waiter, Workers::Task {
   public:
    Blocking(Io& io, Work work) : io_(io), work_(work) {}

    void await_suspend(std::coroutine_handle<> job) {
      job_ = job;
      ++io_.with_workers_;
      io_.workers_.post(*this);
    }
    Status await_resume() const { return status_; }

   private:
    void run() override {
      status_ = work_();
      io_.hand_back(*this);
    }

    Io& io_;
    Work work_;
    Status status_ = Status::kPending;
  };

  Io(xseg::Loop& loop, Workers& workers, bool tries_ring, int store_lock);
  Io(const Io&) = delete;
  Io& operator=(const Io&) = delete;
  ~Io();

  bool has_ring() const { return ring_ != nullptr; }

  // For `co_await`: `work()` runs on another thread, and gives a Status.
  template <typename Work>
  Blocking<Work> run(Work work) {
    return {*this, work};
  }
  Xjob<Status> transfer(Transfer transfer);

  // Call the first at the start of a round, and the second at its end. That is true if it has to be
  // called again soon.
  void resume_finished();
  bool submit();
  // Waits until nothing uses the jobs' memory any more. It resumes none of them.
  void finish();

 private:
  class InRing;

  void on_ready(uint32_t /*events*/) override {}
  void hand_back(Waiter& waiter);

  xseg::Loop& loop_;
  Workers& workers_;
  std::unique_ptr<io_uring> ring_;
  size_t in_ring_ = 0;
  xtypes::Xwaitq ring_has_room_;
  size_t with_workers_ = 0;
  std::mutex mutex_;
  std::condition_variable has_finished_;
  std::vector<Waiter*> finished_;
};

}  // namespace filed
