#include "peers/filed/async_io.hpp"

#include <liburing.h>
#include <sys/epoll.h>

namespace filed {
namespace {

constexpr unsigned kRingEntries = 256;

std::unique_ptr<io_uring> make_uring(std::array<int, 2> held) {
  auto ring = std::make_unique<io_uring>();
  io_uring_params params{};
  if (::io_uring_queue_init_params(kRingEntries, ring.get(), &params) != 0) return nullptr;
  // A kernel with this feature also has IORING_OP_READ and IORING_OP_WRITE.
  if ((params.features & IORING_FEAT_FAST_POLL) != 0 &&
      ::io_uring_register_files(ring.get(), held.data(), held.size()) == 0) {
    return ring;
  }
  ::io_uring_queue_exit(ring.get());
  return nullptr;
}

}  // namespace

class AsyncIo::UringWaiter final : public Waiter {
 public:
  UringWaiter(AsyncIo& io, const Transfer& transfer) : io_(io), transfer_(transfer) {}

  void await_suspend(std::coroutine_handle<> waiting) {
    job = waiting;
    ++io_.in_ring_;
    io_uring_sqe* const entry = ::io_uring_get_sqe(io_.ring_.get());
    ::io_uring_prep_rw(transfer_.kind == Transfer::Kind::kRead ? IORING_OP_READ : IORING_OP_WRITE,
                       entry, transfer_.fd, transfer_.rest.data(),
                       static_cast<unsigned>(transfer_.rest.size()), transfer_.offset);
    ::io_uring_sqe_set_data(entry, this);
  }
  int await_resume() const { return result; }

  int result = 0;

 private:
  AsyncIo& io_;
  const Transfer& transfer_;
};

AsyncIo::AsyncIo(xseg::Loop& loop, ThreadPool& pool, bool tries_uring, int store_lock)
    : loop_(loop),
      pool_(pool),
      ring_(tries_uring ? make_uring({loop.binding().liveness_lock(), store_lock}) : nullptr),
      ring_has_space_(loop.scheduler()) {
  if (ring_ && !loop.watch(ring_->ring_fd, EPOLLIN, *this)) xseg::throw_errno("watch an io_uring");
}

AsyncIo::~AsyncIo() {
  if (!ring_) return;
  ::io_uring_unregister_files(ring_.get());
  // liburing would close it without libc, unseen by tools that track descriptors, such as
  // sanitizers.
  ::close(std::exchange(ring_->ring_fd, -1));
  ::io_uring_queue_exit(ring_.get());
}

Xjob<Status> AsyncIo::transfer(Transfer transfer) {
  Status status = Status::kPending;
  const auto blocking = [&transfer] { return transfer.run(); };
  const auto has_space = [this] { return in_ring_ < kRingEntries; };
  if (!ring_) status = co_await run(blocking);
  while (status == Status::kPending) {
    co_await ring_has_space_.until(has_space);
    const int result = co_await UringWaiter(*this, transfer);
    status = transfer.advance(result);
  }
  co_return status;
}

void AsyncIo::resume_finished() {
  io_uring_cqe* entry = nullptr;
  while (in_ring_ != 0 && ::io_uring_peek_cqe(ring_.get(), &entry) == 0) {
    UringWaiter& waiter = *static_cast<UringWaiter*>(::io_uring_cqe_get_data(entry));
    waiter.result = entry->res;
    ::io_uring_cqe_seen(ring_.get(), entry);
    --in_ring_;
    ring_has_space_.signal();
    waiter.job.resume();
  }
  if (in_pool_ == 0) return;
  std::unique_lock lock(mutex_);
  const std::vector<Waiter*> finished = std::exchange(finished_, {});
  lock.unlock();
  in_pool_ -= finished.size();
  for (const Waiter* const waiter : finished) waiter->job.resume();
}

bool AsyncIo::submit() {
  if (!ring_ || ::io_uring_sq_ready(ring_.get()) == 0) return false;
  ::io_uring_submit(ring_.get());
  return ::io_uring_sq_ready(ring_.get()) != 0 || ::io_uring_cq_ready(ring_.get()) != 0;
}

void AsyncIo::finish() {
  for (io_uring_cqe* entry = nullptr; in_ring_ > (ring_ ? ::io_uring_sq_ready(ring_.get()) : 0);) {
    if (::io_uring_wait_cqe(ring_.get(), &entry) != 0) continue;
    ::io_uring_cqe_seen(ring_.get(), entry);
    --in_ring_;
  }
  std::unique_lock lock(mutex_);
  has_finished_.wait(lock, [this] { return finished_.size() == in_pool_; });
}

// The lock is held to the end, since this AsyncIo may be destroyed as soon as `finish` gets the
// lock.
void AsyncIo::post_finished(Waiter& waiter) {
  const std::lock_guard lock(mutex_);
  finished_.push_back(&waiter);
  if (finished_.size() == 1) loop_.wake();
  has_finished_.notify_one();
}

}  // namespace filed
