#include "peers/filed/io.hpp"

#include <liburing.h>
#include <sys/epoll.h>

namespace filed {
namespace {

constexpr unsigned kRingEntries = 256;

std::unique_ptr<io_uring> make_ring(std::array<int, 2> held) {
  auto ring = std::make_unique<io_uring>();
  io_uring_params params{};
  if (::io_uring_queue_init_params(kRingEntries, ring.get(), &params) != 0) return nullptr;
  // A kernel with this feature also has the plain read and write.
  if ((params.features & IORING_FEAT_FAST_POLL) != 0 &&
      ::io_uring_register_files(ring.get(), held.data(), held.size()) == 0) {
    return ring;
  }
  ::io_uring_queue_exit(ring.get());
  return nullptr;
}

}  // namespace

class Io::InRing final : public Waiter {
 public:
  InRing(Io& io, const Transfer& transfer) : io_(io), transfer_(transfer) {}

  void await_suspend(std::coroutine_handle<> job) {
    job_ = job;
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
  Io& io_;
  const Transfer& transfer_;
};

Io::Io(xseg::Loop& loop, Workers& workers, bool tries_ring, int store_lock)
    : loop_(loop),
      workers_(workers),
      ring_(tries_ring ? make_ring({loop.binding().life(), store_lock}) : nullptr),
      ring_has_room_(loop.scheduler()) {
  if (ring_ && !loop.watch(ring_->ring_fd, EPOLLIN, *this)) xseg::throw_errno("watch an io_uring");
}

Io::~Io() {
  if (!ring_) return;
  ::io_uring_unregister_files(ring_.get());
  // liburing would close it without libc, unseen by tools that track descriptors, such as
  // sanitizers.
  ::close(std::exchange(ring_->ring_fd, -1));
  ::io_uring_queue_exit(ring_.get());
}

Xjob<Status> Io::transfer(Transfer transfer) {
  Status status = Status::kPending;
  const auto on_a_worker = [&transfer] { return transfer.run(); };
  const auto has_room = [this] { return in_ring_ < kRingEntries; };
  if (!ring_) status = co_await run(on_a_worker);
  while (status == Status::kPending) {
    co_await ring_has_room_.until(has_room);
    const int result = co_await InRing(*this, transfer);
    status = transfer.note(result);
  }
  co_return status;
}

void Io::resume_finished() {
  io_uring_cqe* entry = nullptr;
  while (in_ring_ != 0 && ::io_uring_peek_cqe(ring_.get(), &entry) == 0) {
    InRing& waiter = *static_cast<InRing*>(::io_uring_cqe_get_data(entry));
    waiter.result = entry->res;
    ::io_uring_cqe_seen(ring_.get(), entry);
    --in_ring_;
    ring_has_room_.signal();
    waiter.job_.resume();
  }
  if (with_workers_ == 0) return;
  std::unique_lock lock(mutex_);
  const std::vector<Waiter*> finished = std::exchange(finished_, {});
  lock.unlock();
  with_workers_ -= finished.size();
  for (const Waiter* const waiter : finished) waiter->job_.resume();
}

bool Io::submit() {
  if (!ring_ || ::io_uring_sq_ready(ring_.get()) == 0) return false;
  ::io_uring_submit(ring_.get());
  return ::io_uring_sq_ready(ring_.get()) != 0 || ::io_uring_cq_ready(ring_.get()) != 0;
}

void Io::finish() {
  for (io_uring_cqe* entry = nullptr; in_ring_ > (ring_ ? ::io_uring_sq_ready(ring_.get()) : 0);) {
    if (::io_uring_wait_cqe(ring_.get(), &entry) != 0) continue;
    ::io_uring_cqe_seen(ring_.get(), entry);
    --in_ring_;
  }
  std::unique_lock lock(mutex_);
  has_finished_.wait(lock, [this] { return finished_.size() == with_workers_; });
}

// All of it under the lock, since this may end as soon as `finish` has that.
void Io::hand_back(Waiter& waiter) {
  const std::lock_guard lock(mutex_);
  finished_.push_back(&waiter);
  if (finished_.size() == 1) loop_.wake();
  has_finished_.notify_one();
}

}  // namespace filed
